"""Reading tables of parcel series and of an atlas's labels, with or without a header row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from demand_bids.errors import BadDataError
from demand_bids.files.tables import Row, is_missing, read_rows

_INDEX_COLUMNS = ("index", "id", "number", "value", "roi", "label", "parcel", "region")
_NAME_COLUMNS = ("label", "name", "label name", "label_name", "region", "roi", "parcel")
# Colour codes and control characters, which neither a table nor a page can show.
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]")


def whole_numbers(cells: Iterable[str]) -> list[int] | None:
    """None unless every cell is one."""
    values = [_number(cell.replace(",", ".")) for cell in cells]
    whole = [int(v) for v in values if v is not None and v.is_integer() and 0 <= v < 2**31]
    return whole if len(whole) == len(values) else None


def read_parcel_table(path: Path) -> tuple[list[str] | None, np.ndarray]:
    """The header, if there is one, and the volume × parcel values, NaN where they are missing."""
    rows = _below_titles(read_rows(path))
    header = rows.pop(0)[1] if len(rows) > 1 and _is_header(rows[0][1], rows[1][1]) else None
    if len(rows[0][1]) > 1 and _counts_rows(rows):
        # pandas leaves that column's name empty, and R leaves it out.
        header = header and header[len(header) >= len(rows[0][1]) :]
        rows = [(line, cells[1:]) for line, cells in rows]
    width = _filled(header) if header else _usual_width(rows)
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise BadDataError(
                f"{path}, line {line}: {len(cells)} cells, where the table has {width} parcels. "
                "Make the table again, with tabs between the cells and n/a for missing values."
            )
    values = _as_numbers([(line, cells[:width]) for line, cells in rows], path)
    if header is None:
        return None, values
    names = [_tidy(str(name)) for name in whole_numbers(header[:width]) or header[:width]]
    if not all(names):
        raise BadDataError(f"{path} has no name for column {names.index('') + 1}. Add one.")
    return names, values


def _filled(cells: Sequence[str]) -> int:
    """How many there are without the empty ones at the end."""
    return max((position for position, cell in enumerate(cells, 1) if cell), default=0)


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return min(widths.most_common(1)[0][0], max(_filled(cells) for _, cells in rows))


def _below_titles(rows: list[Row]) -> list[Row]:
    """A title is a lone cell above a wider table."""
    first = next((i for i, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1), 0)
    return rows[first:]


def _is_header(first: Sequence[str], second: Sequence[str]) -> bool:
    """Names, or numbers that count: giga_connectome's header is 0, 1, 2, …"""
    cells = [cell for cell in first if not is_missing(cell)]
    numbers = whole_numbers(cells)
    if numbers is None:
        return 2 * sum(_number(cell.replace(",", ".")) is None for cell in cells) > len(cells)
    if len(numbers) < 2 or len(set(numbers)) < len(numbers):
        return False
    below = whole_numbers(cell for cell in second if not is_missing(cell))
    return numbers == sorted(numbers) or below is None


def _counts_rows(rows: Sequence[Row]) -> bool:
    numbers = whole_numbers(cells[0] for _, cells in rows) or []
    return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())


def _number(cell: str) -> float | None:
    try:
        return np.nan if is_missing(cell) else float(cell.lstrip("'").replace("\u2212", "-"))
    except ValueError:
        return None


def _as_numbers(rows: Sequence[Row], path: Path) -> np.ndarray:
    points = any("." in cell and not is_missing(cell) for _, cells in rows for cell in cells)
    values = np.empty((len(rows), len(rows[0][1])))
    for row, (line, cells) in zip(values, rows, strict=True):
        # Most rows hold plain numbers only.
        with suppress(ValueError):
            row[:] = list(map(float, cells))
            continue
        numbers = [_number(cell if points else cell.replace(",", ".")) for cell in cells]
        if None in numbers:
            column = numbers.index(None)
            raise BadDataError(
                f"{path}, line {line}, column {column + 1}: {cells[column]!r} is not a plain "
                "number. Write it with a decimal point and no thousands separator, or as n/a."
            )
        row[:] = numbers
    return values


def _tidy(name: str) -> str:
    return " ".join(_CONTROL.sub(" ", unicodedata.normalize("NFC", name)).split())


def read_labels(path: Path, numbers: Sequence[int]) -> dict[int, str]:
    """The name of each parcel by its number in the atlas, whose image holds ``numbers``.

    Names without numbers go in the image's order.
    """
    rows = _below_titles(read_rows(path))
    first = [cell.lower().lstrip("# ") for cell in rows[0][1]]
    if any(cell in (*_INDEX_COLUMNS, *_NAME_COLUMNS) for cell in first):
        rows = rows[1:]
    else:
        first = _guess_columns(rows)
        # A header in words of its own.
        rows = rows["index" in first and not any(whole_numbers([c]) for c in rows[0][1]) :]
    cells = {
        column: [row[position] if position < len(row) else "" for _, row in rows]
        for position, column in enumerate(first)
    }
    index = _index_column(cells, [line for line, _ in rows], path)
    name = next((c for c in _NAME_COLUMNS if c in cells and c != index), None)
    if index is None and len(rows) != len(numbers):
        raise BadDataError(
            f"{path} has {len(rows)} names for the {len(numbers)} parcels of its image. Give it "
            "the columns index and name."
        )
    indices = list(numbers) if index is None else whole_numbers(cells[index]) or []
    if repeated := [number for number, count in Counter(indices).items() if count > 1]:
        raise BadDataError(f"{path} has the index {repeated[0]} twice. Keep one row for each.")
    names = [_tidy(cell) for cell in cells[name]] if name else [""] * len(indices)
    return {
        number: str(number) if is_missing(text) else text
        for number, text in zip(indices, names, strict=True)
        if number
    }


def _guess_columns(rows: Sequence[Row]) -> list[str]:
    """Of the first two columns, one holds the numbers and the other the names."""

    def holds_numbers(position: int) -> bool:
        cells = (cells[position : position + 1] for _, cells in rows)
        return 2 * sum(bool(whole_numbers(cell)) for cell in cells) > len(rows)

    if holds_numbers(0):
        return ["index", "name"]
    return ["name", "index"] if holds_numbers(1) else ["name"]


def _index_column(cells: dict[str, list[str]], lines: Sequence[int], path: Path) -> str | None:
    """Some names, such as ``label``, are used for numbers and for names alike."""
    for column in (column for column in _INDEX_COLUMNS if column in cells):
        faulty = [i for i, cell in enumerate(cells[column]) if not whole_numbers([cell])]
        if not faulty:
            return column
        if column not in _NAME_COLUMNS:
            raise BadDataError(
                f"{path}, line {lines[faulty[0]]}: {cells[column][faulty[0]]!r} is not a parcel's "
                "number. Each row needs a whole number, a tab and a name."
            )
    return None
