"""Tables from CSV or xlsx, with the header found wherever it is and columns matched by name."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from surrogate.study.errors import InputError
from surrogate.study.text import check_file, read_text
from surrogate.study.units import NUMBER, Unit, as_kind, check_kind, parse_unit, parse_word, tidy

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
UNIT_SUFFIXES = {
    **{word: word for word in ("m", "ft", "deg", "kt", "kts", "knots", "mph", "kph", "kmh", "km/h", "m/s", "c", "f")},
    **{"m_s": "m/s", "ms": "m/s", "mps": "m/s", "km_h": "km/h", "k": "K", "degc": "degC", "degf": "degF"},
}
Rows = list[tuple[int, list[str]]]  # line number, cells
Columns = Mapping[str, Sequence[str]]  # our name for a column, and the other names that it goes by


def _plain(cell: str) -> str:
    """With single spaces, and ordinary letters for full-width ones."""
    return " ".join(unicodedata.normalize("NFKC", cell.replace("º", "°")).split())


def is_blank(cell: str) -> bool:
    return tidy(cell).lower() in ("", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none", "m", "missing")


def is_missing_code(value: float) -> bool:
    return round(abs(value), 6) in (999, 999.9, 9999, 9999.9, 99999)


def cell_number(cell: str, decimal_comma: bool, where: str) -> float:
    cell = tidy(cell).lstrip("'")
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", cell)
    if "," in text and "." in text:
        text = text.replace("." if text.rindex(",") > text.rindex(".") else ",", "")
    elif text.count(",") > 1:
        text = text.replace(",", "")
    elif re.fullmatch(r"[-+]?[1-9]\d{0,2}" + (r"\." if decimal_comma else ",") + r"\d{3}", text):
        raise InputError(f"{where}: '{cell}' is ambiguous. Save the table without thousands separators.")
    text = text.replace(",", ".")
    if not re.fullmatch(NUMBER, text) or not math.isfinite(float(text)):
        raise InputError(f"{where}: " + (f"'{cell}' is not a number." if cell else "the value is missing."))
    return float(text)


@dataclass(frozen=True)
class Table:
    path: Path
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]  # as the header gives them: "z (ft)", "speed [kt]"
    decimal_comma: bool  # whether a comma in a number can only be a decimal mark

    def unit(self, column: str, default: Unit) -> Unit:
        if not self.units[column]:
            return default
        try:
            unit = parse_unit(self.units[column])
            check_kind(unit, default.kind, self.units[column])
        except InputError as error:
            raise InputError(f"{self.path}, column '{column}': {error}") from None
        return unit

    def where(self, column: str, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column '{column}'"

    def number(self, column: str, row: int) -> float:
        return cell_number(self.cells[column][row], self.decimal_comma, self.where(column, row))

    def value(self, column: str, row: int, unit: Unit) -> float:
        """In SI: a number in `unit` or with its own, a compass point, or a stability class."""
        cell = self.cells[column][row]
        if is_blank(cell) or not re.search(r"[^\W\deE]|°|^\s*[eE]\s*$", cell):
            return unit.to_si(self.number(column, row))
        try:
            return as_kind(cell, unit.kind)
        except InputError as error:
            raise InputError(f"{self.where(column, row)}: {error}") from None

    def numbers(self, column: str, default: Unit | None = None, blanks: bool = False) -> np.ndarray:
        """The column in SI, from the header's unit or else from `default`. With `blanks`, a missing value is NaN."""
        read = partial(self.value, unit=self.unit(column, default)) if default else self.number
        cells = enumerate(self.cells[column])
        return np.array([math.nan if blanks and is_blank(cell) else read(column, row) for row, cell in cells])


def _sheets(path: Path) -> list[Rows]:
    import openpyxl

    check_file(path, "bytes in a table")
    try:
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise InputError(f"{path} is not an Excel workbook, or is cut short.") from error
    sheets = [
        [(line, ["" if cell is None else str(cell) for cell in row]) for line, row in enumerate(sheet.values, 1)]
        for sheet in book.worksheets
    ]
    book.close()
    return sheets


def _splits(path: Path) -> Iterator[Rows]:
    text = read_text(path, "bytes in a table").replace("\0", "")
    for delimiter in ",;\t| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            yield [(reader.line_num, row) for row in reader]


def _heading(cell: str) -> tuple[str, str]:
    """A header cell's plain name and its unit."""
    name, *unit = re.split(r"[(\[]", _plain(cell).lstrip("#").rstrip(")]"), maxsplit=1)
    return re.sub(r"[\s_-]+", "_", name.strip().lower()), "".join(unit).strip()


def _with_suffix(name: str, unit: str, known: Mapping[str, str]) -> tuple[str, str]:
    """The unit may instead end the name: speed_kt, "speed m/s"."""
    for suffix, meant in UNIT_SUFFIXES.items() if not unit and name not in known else ():
        if name.endswith(f"_{suffix}") and (bare := name[: -len(suffix) - 1]) in known:
            return bare, meant
    return name, unit


def read_table(path: Path, required: Columns, optional: Columns | None = None) -> Table:
    """Takes the first row that holds every required column as the header; skips titles and blank rows."""
    wanted = {**required, **(optional or {})}
    ours = {_heading(alias)[0]: name for name, aliases in wanted.items() for alias in aliases}
    ours |= {_heading(name)[0]: name for name in wanted}
    fewest_missing = list(required)
    for rows in _sheets(path) if path.suffix.lower() in (".xlsx", ".xlsm") else _splits(path):
        for start, (line, header) in enumerate(rows[:50]):
            headings = (_with_suffix(*_heading(cell), ours) for cell in header)
            found = [(ours[name], at, unit) for at, (name, unit) in enumerate(headings) if name in ours]
            names = [name for name, _, _ in found]
            missing = [name for name in required if name not in names]
            if not missing:
                if twice := {name for name in names if names.count(name) > 1}:
                    raise InputError(f"{path}, line {line}: two columns both mean '{min(twice)}'. Keep one.")
                return _body(path, header, found, rows[start + 1 :])
            fewest_missing = min(fewest_missing, missing, key=len)
    raise InputError(f"{path} has no column '{fewest_missing[0]}'. Its header needs: {', '.join(required)}.")


def _units_row(row: list[str], found: list[tuple[str, int, str]]) -> dict[str, str]:
    """The units, if this row under the header holds them, as data loggers write it."""
    cells = {name: _plain(row[at]).strip("()[]") for name, at, _ in found if at < len(row)}
    if any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells.values()):
        return {}
    units = {name: "" if cell in ("-", "--") else cell for name, cell in cells.items()}
    known = any(cell.lower().lstrip("°") in UNIT_SUFFIXES and not parse_word(cell) for cell in units.values())
    return units if known or set(cells.values()) == {"-"} else {}


def _body(path: Path, header: list[str], found: list[tuple[str, int, str]], rows: Rows) -> Table:
    rows = [(line, row) for line, row in rows if "".join(row).strip() and row != header]
    rows = [(line, row) for line, row in rows if not (row[0].startswith("#") and not "".join(row[1:]).strip())]
    if rows and (below := _units_row(rows[0][1], found)):
        found, rows = [(name, at, unit or below.get(name, "")) for name, at, unit in found], rows[1:]
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    for line, row in rows:
        if "".join(row[len(header) :]).strip():
            raise InputError(f"{path}, line {line}: more values than the header has columns. Is a comma unquoted?")
    cells = {name: [_plain(row[at]) if at < len(row) else "" for _, row in rows] for name, at, _ in found}
    commas = any(
        re.fullmatch(r"[-+]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)([eE][-+]?\d+)?", cell)
        for column in cells.values()
        for cell in column
    )
    return Table(path, [line for line, _ in rows], cells, {name: unit for name, _, unit in found}, commas)
