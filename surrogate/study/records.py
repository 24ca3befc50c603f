"""Hourly weather records: an AERMET surface file, or a table."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surrogate.study.errors import InputError
from surrogate.study.similarity import CLASS_NUMBERS, class_chart
from surrogate.study.tables import TABLE_ENDINGS, Table, is_blank, is_missing_code, read_table
from surrogate.study.text import read_text
from surrogate.study.units import Unit, parse_unit

FASTEST = 90.0  # m/s; AERMET too takes anything above for "missing"
RANGES: dict[str, tuple[float, float]] = {
    "speed": (0, FASTEST),
    "direction": (0, 360),
    "stability": (1, 7),
    "temperature": (180, 340),
}
RANGES |= {"measured_at": (0.1, 500), "mixing_height": (0, 9000)}
USUAL_HEIGHT = 10.0  # m
# Places on a line of an AERMET surface file.
AERMET = {"convective": 9, "mechanical": 10, "length": 11, "roughness": 12, "speed": 15, "direction": 16}
AERMET |= {"height": 17, "temperature": 18}
_NEEDED = {
    "speed": ("wind_speed", "windspeed", "ws", "wspd", "ff"),
    "direction": ("wind_direction", "winddirection", "wind_dir", "wind_from", "wd", "wdir", "dir", "dd"),
}
_OPTIONAL = {
    "stability": ("stability_class", "class", "pasquill", "pasquill_class"),
    "obukhov_length": ("obukhov", "monin_obukhov_length"),
    "measured_at": ("wind_height", "anemometer_height"),
    "temperature": ("temp", "air_temperature"),
    "mixing_height": (),
}


@dataclass(frozen=True, eq=False)
class Record:
    """One SI value per hour, NaN where it is missing. A speed of 0 is a calm. `notes` say what was assumed."""

    path: Path
    speed: np.ndarray
    direction: np.ndarray
    height: np.ndarray  # of the wind's measurement
    roughness: np.ndarray
    inverse_length: np.ndarray
    temperature: np.ndarray
    mixing_height: np.ndarray
    notes: list[str]


def _where(valid: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(valid, values, np.nan)


def _inverse(length: np.ndarray) -> np.ndarray:
    return 1 / _where((length != 0) & (length > -99990), length)


def _read_aermet(path: Path, lines: list[str], roughness: float) -> Record:
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        if not line.strip(" \t,;") or "VERSION" in line.upper() or (not rows and not _is_aermet(line)):
            continue
        try:
            cells = line.split()
            rows.append([float(cells[place].replace(",", ".")) for place in AERMET.values()])
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number} is not an hour of an AERMET surface file, or is cut short."
            ) from None
    read = dict(zip(AERMET, np.array(rows).T, strict=True))
    inverse = _inverse(read["length"])
    depth = np.where(inverse < 0, np.maximum(read["convective"], read["mechanical"]), read["mechanical"])
    return Record(
        path,
        _where((read["speed"] >= 0) & (read["speed"] < FASTEST), read["speed"]),
        _where((read["direction"] >= 0) & (read["direction"] <= 360), read["direction"]),
        np.where(read["height"] > 0, read["height"], USUAL_HEIGHT),
        np.where(read["roughness"] > 0, read["roughness"], roughness),
        inverse,
        _where((read["temperature"] > 0) & (read["temperature"] < 900), read["temperature"]),
        _where(depth > 0, depth),
        [],
    )


def _is_aermet(line: str) -> bool:
    return bool(re.match(r"\s*(\d+\s+){5}(-?\d*[.,]?\d*\s+){14}", line + " "))


def _cell(table: Table, column: str, row: int, unit: Unit) -> float:
    """In SI; NaN if it is missing."""
    text = table.cells[column][row].lower()
    if is_blank(text) or text in ("calm", "vrb", "var", "variable"):
        return 0.0 if (text, unit.kind) == ("calm", "speed") else math.nan
    value = table.value(column, row, unit)
    written = round(unit.from_si(value), 6)
    low, high = RANGES.get(column, (-math.inf, math.inf))
    if low <= value <= high and not (column == "speed" and written == 99.9):
        return math.nan if abs(written) > 9000 or written == -999 else value
    if is_missing_code(written) or written in (-9, -99, 99.9):
        return math.nan
    raise InputError(f"{table.where(column, row)}: {text} is out of range. Check the unit; write 999 if it is missing.")


def _read_table(path: Path, roughness: float) -> Record:
    table, notes = read_table(path, _NEEDED, _OPTIONAL), []

    def column(name: str, usual: str) -> np.ndarray:
        if name not in table.cells:
            return np.full(len(table.lines), np.nan)
        unit = table.unit(name, parse_unit(usual)) if usual else Unit("", "stability class")
        if (
            usual not in ("", "deg", "m")
            and not table.units[name]
            and any(re.fullmatch(r"[-\d.,]+", cell) for cell in table.cells[name])
        ):
            notes.append(
                f"{path.name} gives no unit of {name}, so {usual} was taken. State it in brackets in the header."
            )
        return np.array([_cell(table, name, row, unit) for row in range(len(table.lines))])

    speed, temperature, height = column("speed", "m/s"), column("temperature", "°C"), column("measured_at", "m")
    inverse = _inverse(column("obukhov_length", "m"))
    by_class = np.interp(column("stability", ""), CLASS_NUMBERS, class_chart(roughness))
    return Record(
        path,
        speed,
        column("direction", "deg"),
        np.where(height > 0, height, USUAL_HEIGHT),
        np.full(len(speed), roughness),
        np.where(np.isnan(inverse), by_class, inverse),
        temperature,
        column("mixing_height", "m"),
        notes,
    )


def read_record(path: Path, roughness: float) -> Record:
    """`roughness` serves where the file states none."""
    if path.suffix.lower() not in TABLE_ENDINGS[-2:]:
        lines = read_text(path, "bytes in a table").split("\n")
        if any(_is_aermet(line[:400]) for line in lines[:20]):
            return _read_aermet(path, lines, roughness)
    return _read_table(path, roughness)
