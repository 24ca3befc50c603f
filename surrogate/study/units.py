"""Quantities as people write them, to SI. Angles stay in degrees; stability classes become 1 (A) to 7 (G)."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

from surrogate.study.errors import InputError

GRAVITY = 9.80665  # m/s², standard gravity
GAS_CONSTANT = 8.314462618  # J/(mol K), CODATA 2018
AIR_MOLAR_MASS = 0.0289647  # kg/mol, dry air

# The kinds of quantity that a study can hold, with the unit used inside.
KINDS = {
    "length": "m",
    "time": "s",
    "speed": "m/s",
    "mass": "kg",
    "mass rate": "kg/s",
    "mass flux": "kg/m^2/s",
    "temperature": "K",
    "temperature gradient": "K/m",
    "pressure": "Pa",
    "power": "W",
    "molar mass": "kg/mol",
    "concentration": "kg/m^3",
    "dose": "kg*s/m^3",
    "people per area": "1/m^2",
}
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
COMPASS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
CLASSES = "ABCDEFG"

_PLAIN = {
    "": ("number", 1.0),
    "%": ("number", 0.01),
    "vol%": ("volume fraction", 0.01),
    "ppm": ("volume fraction", 1e-6),
    "ppb": ("volume fraction", 1e-9),
    "rad": ("angle", 180 / math.pi),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), ("angle", 1.0)),
}
# Pint reads these as something else (kt: kilotonne, C: coulomb, mn: nothing) or not at all.
_HABITS = {
    **dict.fromkeys(("kt", "kts", "kn", "knots"), "knot"),
    **dict.fromkeys(("°c", "degc", "c", "celsius"), "degC"),
    **dict.fromkeys(("°f", "degf", "f", "fahrenheit"), "degF"),
    **dict.fromkeys(("kph", "kmh"), "km/h"),
    **{"hr": "h", "hrs": "h", "mins": "min", "mn": "min", "sec": "s", "'": "ft", "lbs": "lb"},
    **{word: word for word in ("m", "km", "kg", "min", "h", "s", "ft", "mph", "lb", "t", "g")},
}
# Everyday units, which need not wait half a second for Pint.
_EVERYDAY: dict[str, tuple[Any, ...]] = {
    "min": ("time", 60.0),
    "h": ("time", 3600.0),
    "km": ("length", 1e3),
    "mm": ("length", 1e-3),
    "K/hm": ("temperature gradient", 0.01),
    "bar": ("pressure", 1e5),
    "mg/m3": ("concentration", 1e-6),
    "degC": ("temperature", 1.0, 273.15),
}
_FACTOR = re.compile(r"([*/]?)\s*(\d{1,4}(?=\s*[^\d\s*/]))?\s*([A-Za-zµμ°'_]+)(?:\^?(-?\d))?\s*")


@dataclass(frozen=True)
class Unit:
    """A unit as written, and the straight line from it to SI."""

    text: str
    kind: str
    scale: float = 1.0
    offset: float = 0.0

    def to_si(self, value: Any) -> Any:
        return value * self.scale + self.offset

    def from_si(self, value: Any) -> Any:
        return (value - self.offset) / self.scale

    def write(self, value: float, digits: int = 12) -> str:
        """An SI value as a number in this unit, or as the letters of a stability class."""
        if self.kind == "stability class":
            return "/".join(CLASSES[end - 1] for end in sorted({math.floor(value), math.ceil(value)}))
        return f"{self.from_si(value):.{digits}g}"


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def tidy(text: str) -> str:
    """Undoes what word processors do to minus signs, spaces and powers."""
    return text.translate(str.maketrans("−–\u00a0\u202f²³º·", "--  23°*")).strip()


@functools.lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """A product of named units with one-digit powers. Pint sees single names only, never an expression."""
    text = tidy(text)
    if text.lower() in _PLAIN:
        return Unit(text, *_PLAIN[text.lower()])
    if text in _EVERYDAY:
        return Unit(text, *_EVERYDAY[text])
    for kind, si in KINDS.items():
        if text == si:
            return Unit(text, kind)
    registry = _registry()
    rest = _HABITS.get(text.lower(), text).replace("**", "^").removeprefix("1")
    if rest in ("degC", "degF"):
        zero, one = (registry.Quantity(value, rest).to("K").magnitude for value in (0.0, 1.0))
        return Unit(text, "temperature", one - zero, zero)
    quantity, position = registry.Quantity(1.0), 0
    while position < len(rest):
        match = _FACTOR.match(rest, position)
        if not match or len(rest) > 40 or int(match[2] or 1) == 0:
            raise InputError(f"cannot read the unit '{text}'. Write it like m/s, kg/min or mg/m3.")
        name = _HABITS.get(match[3].lower(), match[3])
        name = "delta_" + name if name in ("degC", "degF") else name
        try:
            factor = registry.Quantity(float(match[2] or 1), registry.Unit(name)).to_base_units()
        except Exception as error:  # Pint raises several unrelated types for an unknown name
            raise InputError(f"unknown unit '{match[3]}' in '{text}'.") from error
        quantity = quantity * factor ** (int(match[4] or 1) * (-1 if match[1] == "/" else 1))
        position = match.end()
    for kind, si in KINDS.items():
        if quantity.is_compatible_with(si) and 0 < quantity.magnitude < math.inf:
            return Unit(text, kind, float(quantity.to(si).magnitude))
    raise InputError(f"the unit '{text}' measures nothing that a study uses.")


def parse_word(text: str) -> tuple[float, Unit] | None:
    """A compass point ("NNW") or a stability class ("D", "C/D"). "E" is read as the class; see `as_kind`."""
    word = text.strip().upper()
    letters = re.split(r"[/-]", word)
    if len(letters) <= 2 and all(len(letter) == 1 and letter in CLASSES for letter in letters):
        return sum(CLASSES.index(letter) + 1 for letter in letters) / len(letters), Unit("", "stability class")
    if word in COMPASS:
        return 22.5 * COMPASS.index(word), parse_unit("deg")
    return None


def parse_quantity(text: str, kind: str | None = None) -> tuple[float, Unit]:
    """The number as written, and its unit. `kind` settles whether "E" is east or a class."""
    text = tidy(text)
    if kind == "angle" and text.upper() == "E":
        return 90.0, parse_unit("deg")
    if word := parse_word(text):
        return word
    if re.match(r"[-+]?[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise InputError(f"'{text}' is ambiguous: the comma may mark decimals or thousands. Use a point or no mark.")
    match = re.fullmatch(f"({NUMBER})(.*)", re.sub(r"^([-+]?\d+),(\d)", r"\1.\2", text), re.DOTALL)
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"cannot read '{text}'. Write a number and its unit, like \"10 m\".")
    return float(match[1]), parse_unit(match[2])


def example_unit(kind: str) -> str:
    return {"angle": "deg", "volume fraction": "ppm"}.get(kind) or KINDS.get(kind, "")


def check_kind(unit: Unit, kind: str, text: str) -> None:
    if unit.kind == kind:
        return
    if kind == "stability class":
        raise InputError(f"'{text}' is not a stability class. Use a letter from A to G.")
    if unit.kind == "number" and not unit.text:
        raise InputError(f"'{text}' has no unit. Write it like \"{text} {example_unit(kind)}\".")
    raise InputError(f"'{text}' is in units of {unit.kind}, but {kind} is needed ({example_unit(kind) or 'no unit'}).")


def as_kind(value: object, kind: str) -> float:
    """`value` in SI; it must be of `kind`."""
    number, unit = parse_quantity(str(value), kind)
    check_kind(unit, kind, str(value))
    return float(unit.to_si(number))


def gas_density(molar_mass: float, temperature: float, pressure: float) -> float:
    """kg/m³ of the pure ideal gas: multiply a volume fraction by it to get a concentration."""
    return pressure * molar_mass / (GAS_CONSTANT * temperature)


def time_text(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"
