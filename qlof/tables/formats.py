"""Archives, workbooks, and the files of Stata, SPSS, SAS and Parquet."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from . import job as limits
from .cells import is_number, to_cell
from .job import Job, ReadError, arg, check_size, quoted
from .layout import Layout, sample_of

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "zip": rb"PK\x03\x04",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1.*\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01.*\0",
    "SPSS": rb"\$FL[23]",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
}
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_READSTAT = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_NO_DATA = re.compile(r"(?i)(^|/)(__MACOSX|\.|readme|licen[sc]e)|(/|\.(pdf|md|html?|docx?))$")


@contextmanager
def _opening(kind: str, library: str = "io") -> Iterator[Any]:
    """Import a library, and report as one error the many it raises for a damaged file."""
    try:
        module = importlib.import_module(library)
    except ImportError:
        package = library.partition(".")[0]
        raise ImportError(f"Reading this {kind} file needs: pip install {package}") from None
    try:
        yield module
    except (ReadError, MemoryError):
        raise
    except Exception as error:
        raise ReadError(
            f"The file cannot be read as {kind} ({quoted([str(error)])}). "
            "It may be damaged, locked or of another format. Save it again, or as CSV."
        ) from error


def _bounded(file: IO[bytes]) -> bytes:
    kept = io.BytesIO()
    while kept.write(file.read(2**22)):
        check_size(kept.tell())
    return kept.getvalue()


def load(path: Path, sheet: str | None, job: Job) -> tuple[bytes, str, str | None]:
    """The unpacked content, its format, and `sheet` unless it chose a file in a zip."""
    check_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read() if path.is_file() else _bounded(file)
    for _ in range(3):
        kind = next(
            (k for k, s in _SIGNATURES.items() if re.match(s, data[:4000], re.S)), "text"
        )
        if kind not in (*_STREAMS, "zip"):
            return data, kind, sheet
        with _opening(kind):
            if kind != "zip":
                data = _bounded(_STREAMS[kind](io.BytesIO(data)))
                continue
            archive = zipfile.ZipFile(io.BytesIO(data))
            if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:
                check_size(sum(part.file_size for part in archive.infolist()))
                return data, "Excel", sheet
            names = [name for name in archive.namelist() if not _NO_DATA.search(name)]
            chosen, sheet = (None, sheet) if len(names) == 1 else (sheet, None)
            name = _choose(names, names, chosen, "file", job)
            check_size(archive.getinfo(name).file_size)
            data = _bounded(archive.open(name))
    raise ReadError("The file is an archive of archives. Unpack it.")


def _choose(names: list[str], used: list[str], sheet: str | None, what: str, job: Job) -> str:
    if sheet is None and len(used) > 1:
        several = f"There are several {what}s with data: {quoted(used)}"
        raise ReadError(f"{several}. Pass the name of one as {arg('sheet')}.")
    if not used:
        raise ReadError("The file is empty. Export the table again.")
    choices = {None: "".join(used)} | {str(k): name for k, name in enumerate(names, 1)}
    if (name := sheet if sheet in names else choices.get(sheet)) is None:
        raise ReadError(f"There is no {arg('sheet', sheet)}. Pass one of {quoted(names)}.")
    job.notes.append(f"{what.title()}: {name!r}")
    return name


def read_excel(data: bytes, sheet: str | None, job: Job) -> pd.DataFrame:
    """The table by row number. pandas would blank Excel's errors, which must be reported."""
    new = data.startswith(b"PK")
    with _opening("Excel", "openpyxl" if new else "xlrd") as library, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        sheets = (_xlsx if new else _xls)(library, data)
        samples = {k: sample_of(enumerate(rows(), 1), job) for k, rows in sheets.items()}
        # A sheet of remarks has hardly any rows with numbers.
        tables = [
            k for k, s in samples.items() if sum(any(map(is_number, r)) for r in s.values()) > 2
        ]
        name = _choose(
            [*sheets], tables or [k for k in sheets if samples[k]], sheet, "sheet", job
        )
        rows, width = [], 0
        for row in sheets[name]():
            rows.append(row := [to_cell(value) for value in row])
            while row and row[-1] == "":
                row.pop()
            width = max(width, len(row))
            check_size(cells=len(rows) * max(width, 1))
    job.last_row = len(rows)
    numbered = [(k, row + [""] * (width - len(row))) for k, row in enumerate(rows, 1)]
    layout = Layout(sample_of(numbered, job), job)
    body = dict(layout.body(numbered))
    return pd.DataFrame([*body.values()], [*body], layout.names, dtype=object)


def _xlsx(openpyxl: Any, data: bytes) -> dict[str, Callable[[], Iterator[list[Any]]]]:
    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
        for only in (True, False)
    )

    def rows(name: str) -> Iterator[list[Any]]:
        for book in (results, formulas):
            book[name].reset_dimensions()  # Some programs state them wrongly.
        for row, typed in zip(results[name].rows, formulas[name].values, strict=True):
            # A formula with no saved result is a stray word, not a missing value.
            pairs = zip(row, typed, strict=True)
            yield [f if c.value is None and c.data_type == "n" else c.value for c, f in pairs]

    return {sheet.title: partial(rows, sheet.title) for sheet in results.worksheets}


def _xls(xlrd: Any, data: bytes) -> dict[str, Callable[[], Iterator[list[Any]]]]:
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    readers = {
        xlrd.XL_CELL_NUMBER: lambda v: int(v) if v.is_integer() else v,
        xlrd.XL_CELL_DATE: lambda v: xlrd.xldate_as_datetime(v, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([readers.get(c.ctype, str)(c.value) for c in row] for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def read_stored(data: bytes, kind: str) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The table of a format that stores its types, by row number, and its value labels."""
    labels = {}
    if kind == "Parquet":
        with _opening(kind, "pyarrow.parquet") as parquet:
            meta = (file := parquet.ParquetFile(io.BytesIO(data))).metadata
            size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
            check_size(size, meta.num_rows * meta.num_columns)
            table = file.read().to_pandas()
            # pyarrow gives back categories as such only if they are text.
            for column in (file.schema_arrow.pandas_metadata or {}).get("columns", []):
                if column["pandas_type"] == "categorical" and column["name"] in table:
                    table[column["name"]] = table[column["name"]].astype("category")
        if not isinstance(table.index, pd.RangeIndex) or table.index.name is not None:
            names = ["" if name is None else name for name in table.index.names]
            table = table.reset_index(names=names, allow_duplicates=True)
    elif kind == "Stata":
        with _opening(kind), pd.read_stata(io.BytesIO(data), iterator=True) as reader:
            most = limits.MAX_CELLS // len(reader.variable_labels()) + 1
            table, sets = reader.read(most, convert_categoricals=False), reader.value_labels()
            # pandas has no public name for which set of labels belongs to which column.
            labels = {
                k: sets[s] for k, s in zip(table, reader._lbllist, strict=True) if s in sets
            }
    else:
        with _opening(kind, "pyreadstat") as library, tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(data)
            read = partial(getattr(library, _READSTAT[kind]), str(path))
            width = len(read(metadataonly=True)[1].column_names)
            table, meta = read(row_limit=limits.MAX_CELLS // width + 1)
            labels = meta.variable_value_labels
        for name, column in table.select_dtypes(float).items():  # They store no integers.
            if ((column % 1 == 0) & (column.abs() < 2**53)).all():
                table[name] = column.astype("int64")
    check_size(cells=table.size)
    table.index, table.columns = range(1, len(table) + 1), [str(to_cell(k)) for k in table]
    return table, labels
