"""The library of industrial gases."""

import functools
import tomllib
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from surrogate.study.errors import InputError, suggest
from surrogate.study.units import AIR_MOLAR_MASS


@dataclass(frozen=True)
class Substance:
    """`molar_mass` is in kg/mol; the three tables are as substances.toml describes."""

    name: str
    molar_mass: float
    gamma: float = 1.4  # cp / cv of the ideal gas at 298 K
    formula: str = ""
    cas: str = ""
    levels: dict[str, Any] = field(default_factory=dict)
    probits: dict[str, Any] = field(default_factory=dict)
    flammable: dict[str, list[float]] = field(default_factory=dict)


TRACER = Substance("tracer", AIR_MOLAR_MASS)


@functools.cache
def library() -> dict[str, Substance]:
    tables = tomllib.loads(resources.files("surrogate.study").joinpath("substances.toml").read_text("utf-8"))
    return {name: Substance(name, table.pop("molar_mass") / 1000, **table) for name, table in tables.items()}


def find_substance(word: str) -> Substance:
    """By name (either spelling of sulphur), formula or CAS number, in any letter case."""
    key = word.strip().lower().replace("sulf", "sulph").replace("_", " ").translate(str.maketrans("₂₃₄₈", "2348"))
    for substance in (TRACER, *library().values()):
        if key and key in (substance.name, substance.formula.lower(), substance.cas):
            return substance
    raise InputError(f"unknown substance '{word}'. {suggest(word, [*library(), 'tracer'])}")
