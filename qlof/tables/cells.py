"""Give each column its type: numbers, logical values or text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .job import Job, arg, quoted

#: Trimmed text, or a number that the file stores as a number.
Cell = str | int | float

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
_LOGICAL = {"true": True, "false": False, "": np.nan}
_OTHER = {".": ",", ",": "."}
_TO_ASCII = str.maketrans("−–－．，’\u2009\u202f", "---.,'  ")
_NUMBER = {
    mark: re.compile(
        r"(?i)[-+]?(?:(?:\d+|"
        rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?|[{mark}]\d+(?:e[-+]?\d+)?|inf|infinity)"
    )
    for mark, other in _OTHER.items()
}
# 1.234 and 1,234 are numbers under either decimal mark, a thousand times apart.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# 12%, $5, <0.1 and (3) are not read as numbers, but are no categories either. 1.2.2020 is.
DECORATED = re.compile(r"(?!\d+\.\d\d?\.\d+$)[-+<>=≤≥~($€£¥' ]*[.,]?\d[\d.,' ]*[-%)*$€£¥ ]*")


def to_cell(value: Any) -> Cell:
    """Keep a stored number, and give anything else as trimmed text."""
    if isinstance(value, str):
        value = value.replace("\u00a0", " ").strip("\u200b\ufeff ").strip()
        return unicodedata.normalize("NFC", value)  # Labels that look the same are the same.
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, bool | Decimal):
        return float(value) if isinstance(value, Decimal) else str(value).upper()
    return value if isinstance(value, int | float) else str(value)


def _ascii(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else ""
    return text if text.isascii() else text.translate(_TO_ASCII)


def parse(cell: Cell, mark: str) -> int | float | None:
    if not isinstance(cell, str):
        return cell
    if not (match := _NUMBER[mark].fullmatch(cell := _ascii(cell))):
        return None
    cell = cell.replace(match["group"] or " ", "")
    whole = len(cell) < 19 and cell.lstrip("+-").isdigit()
    return int(cell) if whole else float(cell.replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return True
    return bool(_NUMBER["."].fullmatch(cell := _ascii(cell)) or _NUMBER[","].fullmatch(cell))


def is_numeric(cells: Iterable[Cell], if_empty: bool = True) -> bool:
    """Whether at least half of the values, or of the distinct ones, look like numbers."""
    counts = Counter(cell for cell in cells if cell not in MISSING)
    numbers = [n for c, n in counts.items() if DECORATED.fullmatch(_ascii(c)) or is_number(c)]
    most = 2 * len(numbers) >= len(counts) or 2 * sum(numbers) >= counts.total()
    return most if counts else if_empty


def decimal_mark(columns: Iterable[Iterable[Cell]]) -> str | None:
    """The mark of most of the numbers that can be read in only one way."""
    votes: Counter[str] = Counter()
    for cell in (_ascii(cell) for column in columns for cell in column):
        mark = "." if cell.rfind(".") > cell.rfind(",") else ","
        if mark in cell and not _AMBIGUOUS.fullmatch(cell) and is_number(cell):
            votes[_OTHER[mark] if cell.count(mark) > 1 else mark] += 1
    return max(votes, key=votes.__getitem__, default=None)


def convert(table: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Type the columns that the parser left as text. One with a fault stays text."""
    words, numeric = {}, []
    for name, column in table.items():
        if name in job.text or (column.dtype.kind == "O" and column.dtype != "category"):
            words[name] = codes, cells = _distinct(column, name in job.text, job)
            some = cells.take(codes[:: len(codes) // 1000 | 1])
            found = is_numeric(cells[:: len(cells) // 1000 | 1]) or is_numeric(some, False)
            numeric += [name] * (found and name not in job.text)
    job.mark = job.mark or decimal_mark(words[name][1] for name in numeric)
    job.notes += [f"Decimal mark: {job.mark!r}"] * bool(job.mark)
    marks = [v for cell in job.missing if (v := parse(cell, job.decimal or ".")) is not None]

    typed = {}
    for name, column in table.items():
        if name in words:
            codes, cells = words[name]
            values = _numbers(name, cells, codes, table.index, job) if name in numeric else None
            column = pd.Series(_labels(name, cells, job) if values is None else values)
            # A formula refuses text made of digits, unless it is declared as categories.
            column = (column.astype("category") if name in job.text else column).take(codes)
        if column.dtype.kind in "iuf":
            whole = column.dtype.kind != "f" and not column.hasnans and column.max() < 2**63
            column = column.astype("int64" if whole else float)
            column = column.mask(column.isin(marks)) if marks else column
        elif column.dtype == "boolean":
            column = column.astype(float if column.hasnans else bool)
        elif column.dtype == "category":
            kinds = column.cat.categories
            column = column.cat.set_categories(kinds[~kinds.isin([*job.missing, *marks])])
        if count := column.isna().sum():
            job.notes.append(f"Missing values in {name!r}: {count:,}")
        typed[name] = column.set_axis(table.index)
    return pd.DataFrame(typed, index=table.index, copy=False)


def _distinct(column: pd.Series, literal: bool, job: Job) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the column's different cells, and those, empty if missing."""
    if stored := pd.api.types.infer_dtype(column) != "string":
        column = pd.Series([to_cell(value) for value in column.tolist()], dtype=object)
    codes, values = pd.factorize(column, use_na_sentinel=False)
    cells = pd.Series(values, dtype=values.dtype)
    if not stored:  # A million plain names are trimmed far sooner by pandas.
        cells = cells.fillna("")
        cells = cells.map(to_cell) if cells.str.contains("[^ -~]").any() else cells.str.strip()
    return codes, cells.mask(cells.isin([*job.missing, *([] if literal else MISSING)]), "")


def _labels(name: str, cells: pd.Series, job: Job) -> Any:
    if name not in job.text and all(str(cell).lower() in _LOGICAL for cell in cells):
        return np.array([_LOGICAL[str(cell).lower()] for cell in cells])
    job.notes.append(f"Read as text: {name!r}")
    if name in job.text and (kept := sorted(cells[cells.isin(MISSING - {""})].unique())):
        job.notes.append(f"Kept as text in {name!r}, not missing: {quoted(kept)}")
    return cells.astype(str).mask(cells == "")


def _numbers(name: str, cells: pd.Series, codes: np.ndarray, rows: pd.Index, job: Job) -> Any:
    """The different cells of a column as numbers, or None once a fault is recorded."""
    mark, other = job.mark or ".", _OTHER[job.mark or "."]
    texts = [*map(_ascii, cells)]
    # 1,234 is thousands only if the file shows it and the column does not deny it.
    fractions = [other in text for text in texts if mark in text]
    sure = job.decimal or (job.mark and (not fractions or any(fractions)))
    known = job.mark or job.usual_mark or "none"
    values = [np.nan if cell == "" else parse(cell, mark) for cell in cells]
    for k, (text, value) in enumerate(zip(texts, values, strict=True)):
        doubt = not sure and known not in text and _AMBIGUOUS.fullmatch(text)
        if not doubt and value is not None:
            continue
        row, cell = int(rows[np.argmax(codes == k)]), str(cells[k])
        if doubt:
            fault = "may hold a decimal mark or a thousands separator"
            remedy = f"Pass {arg('decimal', '.')} or {arg('decimal', ',')}"
        elif is_number(cell):
            fault = f"is not a number with the decimal mark {mark!r}"
            remedy = f"Use one mark throughout, or pass {arg('decimal', other)}"
        else:
            fault = "is not a number"
            remedy = f"Correct it, or pass {arg('missing', [cell[:60]])} if it marks a missing "
            remedy += f"value, or {arg('text', [name])} if the column holds categories, or "
            remedy += f"{job.skipping(row)} if the row is no observation"
            remedy += f", or {arg('header', row)} if it holds the names" * (k == 0)
        fault = f"Row {row}, column {name!r}: {quoted([cell])} {fault}"
        job.faults += [f"{fault}. {remedy}."] * job.uses(name)
        job.notes.append(f"{fault}. The column is not used, and stays text")
        return None
    if big := next((text for text in texts if other in text), None):
        job.notes.append(f"Thousands separators in {name!r}: {big!r} is {parse(big, mark)}")
    array = np.array(values)
    return array if array.dtype.kind == "i" else array.astype(float)
