"""Read a data file as people save it, or say what is wrong with it."""

import difflib
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .cells import convert, is_number, to_cell
from .formats import load, read_excel, read_stored
from .job import Job, Note, ReadError, arg, quoted
from .labels import apply_labels
from .layout import MISJUDGED
from .text import read_text
from .totals import refuse_totals

_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")  # also after pandas and readr


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    text: Sequence[str] = (),
    missing: Sequence[str] = (),
    skip: Sequence[int] = (),
    labels: bool | None = None,
    columns: Sequence[str] | None = None,
    check_totals: bool = True,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, R, Excel, Stata, SPSS, SAS or Parquet file into a data frame.

    The keyword arguments are needed only when a message asks for one.

    Parameters
    ----------
    path : str or path
        A local file, which may be compressed, of at most 300 MB and 20 million cells.
    sep : str, optional
        The character between the fields of a text file. ``" "`` is any run of spaces,
        and a tab may be written ``"tab"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one is then a thousands separator.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as ``"cp1251"``.
    header : int, optional
        The row that holds the names, counted from 1 as an editor or Excel shows it.
    sheet : str or int, optional
        The name of an Excel sheet or of a file in a zip, or its position counted from 1.
    text : list of str, optional
        Columns to keep as categories of text. ``NA`` and the like are ordinary values in them.
    missing : list of str, optional
        More marks of a missing value, such as ``["-", "-999"]``.
    skip : list of int, optional
        Rows to leave out, such as a total, counted as `header` is.
    labels : bool, optional
        Whether a column of Stata or SPSS whose values all have labels becomes categories,
        or stays numbers. By default it becomes categories, with a warning.
    columns : list of str, optional
        The columns that will be used. Any other stays text if it holds an odd value.
    check_totals : bool, default True
        Whether to stop at a row that looks like a total of others.

    Returns
    -------
    pandas.DataFrame
        The table, with any row names as its index. ``attrs["notes"]`` lists what was
        decided or skipped.

    Raises
    ------
    ValueError
        If the file is ambiguous, malformed or too large.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs a library of the extra ``qlof[files]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial\ndose;gain\n1;0,25\n2;1.200,5\n", "utf-16")
    ...     frame = read_table(path)
    >>> frame
       dose     gain
    0     1     0.25
    1     2  1200.50
    >>> frame.attrs["notes"][:3]
    ['Encoding: utf-16', "Separator: ';'", "Skipped above the header: 'Trial'"]
    """
    sep = "\t" if sep in ("tab", r"\t") else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ReadError(
            f"{arg('sep')} must be one character, such as ';', or 'tab', not {sep!r}."
        )
    if decimal not in (None, ".", ","):
        raise ReadError(f"{arg('decimal')} must be '.' or ',', not {decimal!r}.")
    if labels not in (None, True, False):
        raise ReadError(f"{arg('labels')} must be True or False, not {labels!r}.")
    used = None if columns is None else _strings(columns)
    header = None if header is None else _rows("header", [header])[0]
    job = Job(decimal, header, _strings(text), _strings(missing), {*_rows("skip", skip)}, used)
    data, kind, sheet = load(
        Path(path).expanduser(), None if sheet is None else str(sheet), job
    )
    applies = {"text": ["sep", "encoding", "header"], "Excel": ["sheet", "header"]}
    for name, value in dict(sep=sep, encoding=encoding, header=header, sheet=sheet).items():
        if value is not None and name not in applies.get(kind, []):
            raise ReadError(f"{arg(name)} does not apply to {kind} files. Leave it out.")

    job.mark, doubts, stored_as_text = decimal, [], []
    if kind == "text":
        table = read_text(data, sep, encoding, job)
    elif kind == "Excel":
        table = read_excel(data, sheet, job)
    else:
        table, sets = read_stored(data, kind)
        job.last_row, table = len(table), table.drop(index=[*job.skip], errors="ignore")
        doubts = apply_labels(table, sets, labels, job)
        stored_as_text = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    del data
    if not len(table):
        raise ReadError("The table has names but no rows of data. Export it again.")
    if skipped := sorted(row for row in job.skip if row <= job.last_row):
        job.notes.append(f"Rows left out as asked: {', '.join(map(str, skipped))}")
    if beyond := sorted(job.skip.difference(skipped)):
        past = f"{arg('skip', beyond)} is past the last row, {job.last_row}"
        doubts.append(Note(f"{past}, and leaves out nothing. Check the number."))

    table, index = _named(table, job)
    frame = convert(table, job)
    if check_totals:  # First, since the label of a total may be the fault.
        refuse_totals(frame, [] if index is None else [index], job)
    if job.faults:
        raise ReadError(job.faults[0])
    if changed := [k for k in stored_as_text if k in frame and frame[k].dtype.kind in "if"]:
        job.notes.append(f"Stored in another type, read as numbers: {quoted(changed)}")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    named = index is not None and index.nunique() == len(index)
    frame.index = pd.Index(index).rename(None) if named else range(len(frame))
    frame.attrs["notes"] = job.notes + doubts
    return frame


def _strings(values: Sequence[str]) -> list[str]:
    return [str(to_cell(v)) for v in ([values] if isinstance(values, str) else values)]


def _rows(name: str, values: Any) -> list[int]:
    rows = list(values) if np.iterable(values) else [values]
    if not all(isinstance(row, int | np.integer) and row > 0 for row in rows):
        raise ReadError(f"{arg(name)} takes rows as whole numbers from 1, not {values!r}.")
    return [int(row) for row in rows]


def _named(table: pd.DataFrame, job: Job) -> tuple[pd.DataFrame, pd.Series | None]:
    """The columns that have names, and the row names."""
    kept: dict[str, int] = {}
    index = None
    for k, name in enumerate(table.columns):
        if name in kept and job.uses(name):
            raise ReadError(
                f"Columns {kept[name] + 1} and {k + 1} are both named {name!r}. "
                f"Rename one, or pass {arg('header')} if the names are in another row."
            )
        if not _NO_NAME.fullmatch(name):
            kept[f"{name} (column {k + 1})" if name in kept else name] = k
            continue
        column = table.iloc[:, k]
        cells = column.astype(str).str.strip().where(column.notna(), "")
        if not (present := cells != "").any():
            continue
        if not kept:
            job.notes.append(f"Column {k + 1} holds row names, not a variable")
            index = cells
        elif job.columns is not None and not any(map(is_number, cells)):
            job.notes.append(f"Skipped column {k + 1}, with no name: {quoted(cells[present])}")
        else:
            where = f"Column {k + 1} has a value in row {present.idxmax()}"
            raise ReadError(f"{where} but no name. Name it, {MISJUDGED}.")
    if unknown := [name for name in job.text if name not in kept]:
        nearest = ", ".join(difflib.get_close_matches(unknown[0], kept, cutoff=0.5))
        hint = f"Nearest: {nearest}" if nearest else f"Columns: {quoted(kept)}"
        raise ReadError(f"Unknown column {unknown[0]!r} in text. {hint}.", "text")
    return table.iloc[:, [*kept.values()]].set_axis([*kept], axis=1), index
