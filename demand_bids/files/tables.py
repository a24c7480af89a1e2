"""The one reader and the one writer of tables."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.errors import BadDataError
from demand_bids.files.text import read_text
from demand_bids.log import listing, log

MAX_TABLE_BYTES = 256 * 2**20
MISSING = "n/a"

MISSING_SPELLINGS = frozenset({"", "n/a", "na", "nan", "#n/a", "n.a.", "null"})
_FORMULA = re.compile(r"^(?='*[=+\-@])")
_ESCAPED_FORMULA = re.compile(r"^'(?='*[=+\-@])")
_NUMBER = re.compile(r"[-+.,\deE]*|n/a")
_TITLE_ROWS = 10

# A line's number, and its cells.
Row = tuple[int, list[str]]


def read_table(path: Path) -> pd.DataFrame:
    """A table of trimmed text, indexed by line number, with column names in lower case.

    Tabs, semicolons, commas, bars and runs of spaces are recognised as separators. Empty rows and
    columns, and titles above the header, are dropped. Cells stay text; see ``numbers``.
    """
    return _parse(read_text(path, MAX_TABLE_BYTES), path)


def read_rows(path: Path) -> list[Row]:
    """The rows of a table that may have no header, read as ``read_table`` reads them."""
    return _rows(read_text(path, MAX_TABLE_BYTES), path)


def _rows(text: str, path: Path) -> list[Row]:
    try:
        rows = _split(text, _separator(text))
    except csv.Error as error:
        raise BadDataError(f"{path} is not a table: {error}. Check its quotes.") from error
    if not rows:
        raise BadDataError(f"{path} is empty. It needs a header row and values.")
    return rows


def _parse(text: str, path: Path) -> pd.DataFrame:
    rows = _rows(text, path)
    (_, header), *body = rows[_header_position(rows) :]
    # Tables that were pasted together repeat their header.
    body = [(line, cells) for line, cells in body if cells != header]
    names = [name.lower() for name in header]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise BadDataError(f"{path} has the column {repeated[0]!r} twice. Rename or remove one.")
    width = max(position for position, name in enumerate(names) if name) + 1
    for line, cells in body:
        if any(cells[len(names) :]):
            raise BadDataError(
                f"{path}, line {line}: {len(cells)} cells under {width} column names. "
                "Save the table with tabs between the cells."
            )
    _check_ragged(header, body, path)
    table = pd.DataFrame(
        [(cells + [""] * width)[:width] for _, cells in body],
        index=[line for line, _ in body],
        columns=names[:width],
        dtype=object,
    )
    return table.loc[:, [bool(name) for name in table.columns]]


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, row) for row in reader]
    if '"' in text and _swallows_rows(rows, separator):
        rows = [(line, _cells(each, separator)) for line, each in enumerate(text.split("\n"), 1)]
    trimmed = ((line, [cell.strip(" \t\xa0\u200b") for cell in row]) for line, row in rows)
    return [(line, cells) for line, cells in trimmed if any(cells) and cells[0][:4] != "sep="]


def _swallows_rows(rows: list[Row], separator: str) -> bool:
    """A quoted note may go on over lines, but not over lines that have cells of their own."""
    width = max(len(cells) for _, cells in rows)
    least = 1 if separator == "\t" else width - 1
    return any(
        cell.endswith("\n") or any(line.count(separator) >= least for line in cell.split("\n")[1:])
        for _, cells in rows
        for cell in cells
        if "\n" in cell
    )


def _cells(line: str, separator: str) -> list[str]:
    """A quotation mark without a partner is an ordinary character."""
    if line.count('"') % 2:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _check_ragged(header: list[str], body: list[Row], path: Path) -> None:
    """An editor may trim a row's empty cells, but a lost or doubled tab shifts the full ones."""
    usual = Counter(len(cells) for _, cells in [(0, header), *body]).most_common(1)[0][0]
    ragged = [(line, cells) for line, cells in body if len(cells) != usual]
    even = [cells for _, cells in body if len(cells) == usual] if ragged else []
    # For each column: whether its cells are numbers, as a set. Both kinds, or none, tell nothing.
    kinds = [
        {_is_number(c) for c in column if not is_missing(c)} for column in zip(*even, strict=True)
    ]
    for line, cells in ragged:
        pairs = [
            (kind, cell) for kind, cell in zip(kinds, cells, strict=False) if not is_missing(cell)
        ]
        shifted = any(kind == {not _is_number(cell)} for kind, cell in pairs[1:])
        spaced = len(cells) < usual == len(" ".join(cells).split()) and not any(
            " " in c for row in even for c in row
        )
        all_numbers = kinds and all(kind <= {True} for kind in kinds) and line != body[0][0]
        if shifted or spaced or (all_numbers and len(cells) < usual):
            raise BadDataError(
                f"{path}, line {line}: {len(cells)} cells, where the other rows have {usual}, so "
                f"its cells have shifted. Put one tab between cells, and {MISSING} in empty ones."
            )
    if ragged:
        lines = listing([str(line) for line, _ in ragged])
        log.warning(
            "%s, line %s: not %d cells, as elsewhere. Check for shifted cells.", path, lines, usual
        )


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and any(map(str.isdigit, cell))


def _separator(text: str) -> str:
    """The first candidate that most lines hold; commas come late since they may be decimal."""
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    for candidate in "\t;,|":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    widths = {len(line.split()) for line in lines}
    return " " if len(widths) == 1 and widths != {1} else "\t"


def _header_position(rows: list[Row]) -> int:
    """A title fills fewer than half as many cells as the rows under it, or a single one."""
    filled = [sum(map(bool, cells)) for _, cells in rows[: 2 * _TITLE_ROWS]]
    needed = max(max(filled) // 2 + 1, min(2, max(filled)))
    position = next(position for position, count in enumerate(filled) if count >= needed)
    # Numbers are no header: rows that are too wide must be reported, not taken for one.
    return 0 if all(map(_NUMBER.fullmatch, rows[position][1])) else position


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_SPELLINGS


def numbers(table: pd.DataFrame, column: str, path: Path) -> np.ndarray:
    """A column of ``read_table(path)`` as float64, NaN where missing. Decimal commas are read."""
    cells = table[column]
    commas, points = (any(sign in cell for cell in cells) for sign in ",.")
    values = np.full(len(cells), np.nan)
    for position, (line, cell) in enumerate(cells.items()):
        if is_missing(cell):
            continue
        plain = cell.lstrip("'").replace("\u2212", "-")
        try:
            values[position] = float(plain.replace(",", ".") if commas and not points else plain)
        except ValueError:
            raise BadDataError(
                f"{path}, line {line}, column {column}: {cell!r} is not a plain number. Write it "
                f"with a decimal point and no thousands separator, or as {MISSING}."
            ) from None
    return values


def encode_table(table: pd.DataFrame) -> str:
    """BIDS TSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if text := _encode_matrix(table):
        return text
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].astype(object).map(_as_text)
    return safe.to_csv(
        sep="\t", index=False, na_rep=MISSING, float_format="%.6g", lineterminator="\n"
    )


def _encode_matrix(table: pd.DataFrame) -> str | None:
    """Floats after at most one column of text, many times as fast as pandas; else None."""
    floats = [isinstance(kind, np.dtype) and kind.kind == "f" for kind in table.dtypes]
    if len(floats) < 2 or not all(floats[1:]):
        return None
    labels = [] if floats[0] else table.iloc[:, 0].tolist()
    words = [*table.columns, *labels]
    if not all(isinstance(word, str) and '"' not in word for word in words):
        return None
    values = table.iloc[:, 0 if floats[0] else 1 :].to_numpy(np.float64)
    pattern = "\t".join(["%.6g"] * values.shape[1])
    lines = [(pattern % tuple(row)).replace("nan", MISSING) for row in values.tolist()]
    if labels:
        lines = [f"{_as_text(label)}\t{line}" for label, line in zip(labels, lines, strict=True)]
    header = "\t".join(str(_as_text(name)) for name in table.columns)
    return "\n".join([header, *lines, ""])


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return _FORMULA.sub("'", " ".join(cell.split())) or MISSING


def plain_text(cell: str) -> str:
    """A cell without the apostrophe that kept a spreadsheet from running it as a formula."""
    return _ESCAPED_FORMULA.sub("", cell)


def read_derivative_table(path: Path, text_columns: Sequence[str] = ()) -> pd.DataFrame:
    return decode_table(read_text(path, MAX_TABLE_BYTES), path, text_columns)


def decode_table(text: str, path: Path, text_columns: Sequence[str] = ()) -> pd.DataFrame:
    """Undo ``encode_table``: columns of numbers become numbers, unless in ``text_columns``.

    A spreadsheet may have saved the table since, with empty cells for n/a and decimal commas.
    """
    table = _parse(text, path).reset_index(drop=True)
    for column in table.columns:
        cells = [None if cell in (MISSING, "") else cell for cell in table[column]]
        if column not in text_columns:
            try:
                plain = [cell and cell.replace(",", ".") for cell in cells]
                table[column] = pd.to_numeric(pd.Series(plain, dtype=object))
                continue
            except ValueError:
                pass
        restored = [cell and plain_text(cell) for cell in cells]
        table[column] = pd.Series(restored, dtype=object)
    return table
