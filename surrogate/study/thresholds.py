"""Thresholds, each judged as its issuer means it. docs/thresholds.md gives the rules and their reasons."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import OwnThreshold
from surrogate.study.substances import Substance
from surrogate.study.units import as_kind, parse_quantity

# Below the shortest tabulated time, C³t is held constant: the default of the AEGL procedure (NRC 2001).
SHORT_TIME_EXPONENT = 3.0
SHORT_TIMES = (60.0, 600.0, 1800.0)  # s
MEANINGS = {
    "SPO": "odour",
    "SER": "reversible effects",
    "SEI": "irreversible effects",
    "SPEL": "first lethal effects",
    "AEGL-1": "notable discomfort",
    "AEGL-2": "serious or lasting harm",
    "AEGL-3": "threat to life",
    "ERPG-1": "mild, passing effects",
    "ERPG-2": "serious or lasting harm",
    "ERPG-3": "threat to life",
    "LFL": "lower flammable limit",
    "LFL-half": "half the lower flammable limit",
}


@dataclass(frozen=True)
class Threshold:
    """Exceeded where any field of `limits` is above its limit (SI).

    Fields are named as runs store them: `dose` (∫C dt), `load_2` (∫C² dt), `mean_600` (the worst 600 s running
    mean) and `peak` (the highest concentration, as a mean over the study's averaging time of meander).
    """

    name: str
    kind: str
    limits: dict[str, float]
    exponent: float
    statement: str
    meaning: str = ""
    issuer: str = ""
    status: str = ""
    probit: tuple[float, float] | None = None  # the share who die is Φ(first + second · ln ratio)

    def ratio(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """Exposure over the threshold, as a ratio of concentrations: above 1 is exceeded.

        For a passive gas it is proportional to the release rate, whatever the exponent.
        """
        worst = np.maximum.reduce([np.asarray(fields[name], float) / limit for name, limit in self.limits.items()])
        return worst ** (1 / self.exponent)

    def exceeded(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.logical_or.reduce([fields[name] > limit for name, limit in self.limits.items()])

    def steady_level(self, seconds: float) -> float:
        """Of a running mean: the concentration which, held for so long, just exceeds it."""
        return min(
            limit / seconds if name == "dose" else limit * max(float(name[5:]) / seconds, 1)
            for name, limit in self.limits.items()
        )

    def quickest(self, peak: np.ndarray) -> np.ndarray:
        """Seconds at the concentration `peak` before which it cannot be exceeded."""
        if self.kind == "peak":
            return np.zeros(len(peak))
        doses = (limit * (float(name[5:] or 1) if self.kind == "mean" else 1) for name, limit in self.limits.items())
        return min(doses) / np.asarray(peak, float) ** self.exponent

    def summary(self) -> dict[str, str]:
        return {key: getattr(self, key) for key in ("name", "meaning", "statement", "kind", "issuer", "status")}

    @property
    def label(self) -> str:
        return f"{self.name} ({self.meaning})" if self.meaning else self.name


def load_field(exponent: float) -> str:
    return "dose" if exponent == 1 else f"load_{exponent:g}"


def field_unit(name: str) -> str:
    kind, _, number = name.partition("_")
    units = {"dose": "kg2 s2 m-6" if number else "kg s m-3", "load": f"(kg m-3)^{number} s", "travel": "s"}
    return units.get(kind, "kg m-3")


def concentration(text: str, density: float) -> float:
    """kg/m³ from "500 ppm", "2 %" or "350 mg/m3", given the pure gas's density at ambient conditions."""
    value, unit = parse_quantity(text)
    by_volume = unit.kind == "volume fraction" or unit.text == "%"
    if not by_volume and unit.kind != "concentration":
        raise InputError(f"'{text}' is not a concentration. Use ppm, % or mg/m3.")
    if by_volume and math.isnan(density):
        raise InputError(f"'{text}' needs the substance's molar mass. Name the substance, or use mg/m3.")
    if value <= 0:
        raise InputError(f"a threshold must be above zero, but is '{text}'.")
    return unit.to_si(value) * (density if by_volume else 1.0)


def dose(text: str, density: float) -> float:
    """kg s/m³ from "15000 ppm min" or "0.6 kg s/m3"."""
    level, by_volume, time = text.replace("*", " ").replace("·", " ").partition("ppm")
    value = concentration(level + "ppm", density) * as_kind("1" + time, "time") if by_volume else as_kind(text, "dose")
    if value <= 0:
        raise InputError(f"a threshold must be above zero, but is '{text}'.")
    return value


def _fitted_exponent(table: dict[float, float]) -> float:
    """n of Cⁿt = constant through the table, to the nearest half: tables are rounded to two figures."""
    slope = np.polyfit(np.log(list(table)), np.log(list(table.values())), 1)[0]
    if not -2 <= slope <= -1 / 8:
        raise InputError("these levels do not follow Cⁿt = constant with n from 0.5 to 8. State the exponent.")
    return round(-2 / slope) / 2


def _running_means(table: dict[float, float]) -> dict[str, float]:
    """Limits that are exact at each tabulated time, and below any Cⁿt curve (n ≥ 1) between and beyond them.

    After each time, Ct is held constant until C has fallen to the next level. One running mean, over the time at
    which it gets there, judges both parts. After the last time that mean is over all time: the dose.
    """
    first = min(table)
    shorter = {t: table[first] * (first / t) ** (1 / SHORT_TIME_EXPONENT) for t in SHORT_TIMES if t < first}
    pairs, means = sorted((table | shorter).items()), []
    for (time, level), (later, lower) in pairwise(pairs):
        means.append((min(time * level / lower, later), lower) if lower < level else (time, level))
    limits = {f"mean_{time:.0f}": level for time, level in sorted(means, reverse=True, key=lambda pair: pair[1])}
    return limits | {"dose": math.prod(pairs[-1])}


def build_threshold(own: OwnThreshold, density: float, peak_to_mean: float = 1.0) -> Threshold:
    """`peak_to_mean` is how far a short peak stands above the `peak` field, which is a mean over the meander."""
    levels = own.levels or {}
    table = {as_kind(time, "time"): concentration(level, density) for time, level in levels.items()}
    statement = own.value or ", ".join(f"{level} for {time}" for time, level in levels.items())
    exponent = 1.0
    if own.kind == "load":
        exponent = own.exponent or _fitted_exponent(table)
        limits = {load_field(exponent): min(level**exponent * time for time, level in table.items())}
    elif own.kind == "mean":
        limits = _running_means(table)
    elif own.kind == "peak":
        limits = {"peak": concentration(statement, density) / peak_to_mean}
    else:
        limits = {"dose": dose(statement, density)}
    return Threshold(own.name, own.kind, limits, exponent, statement, own.meaning, own.issuer, own.status)


def stated_threshold(text: str, like: Threshold, density: float, peak_to_mean: float) -> Threshold | None:
    """A value of the user's own, judged as `like` is; None if the two are not of one kind.

    "300 ppm for 30 min" is a toxic load or a running mean, "20 ppm" a peak, and "900 ppm min" a dose. A running
    mean keeps the proportions of `like` at the other exposure times.
    """
    level, lasting, time = (part.strip() for part in text.partition(" for "))
    is_dose = not lasting and (level.partition("ppm")[2] != "" or parse_quantity(level)[1].kind == "dose")
    if is_dose:
        limits = {"dose": dose(level, density)}
    elif not lasting:
        limits = {"peak": concentration(level, density) / peak_to_mean}
    elif (seconds := as_kind(time, "time")) <= 0:
        raise InputError(f"the exposure time in '{text}' must be above zero.")
    elif like.kind == "mean":
        share = concentration(level, density) / like.steady_level(seconds)
        limits = {name: limit * share for name, limit in like.limits.items()}
    else:
        limits = {load_field(like.exponent): concentration(level, density) ** like.exponent * seconds}
    if limits.keys() != like.limits.keys():
        return None
    return Threshold(
        text.strip(), like.kind, limits, like.exponent, text.strip(), "", "the user", f"judged as {like.name} is"
    )


def copies_status(copies: int) -> str:
    return f"from {copies} secondary cop{'y' if copies == 1 else 'ies'}; check before operational use"


def library_thresholds(substance: Substance) -> dict[str, OwnThreshold]:
    """The substance's built-in thresholds, in the form that a study would state them."""
    stated: dict[str, dict[str, object]] = {}
    for name, level in substance.levels.items():
        stated[name] = {"issuer": level["issuer"], "status": copies_status(level["copies"])}
        if name == "SPO":
            stated[name] |= {"kind": "peak", "value": f"{level['table'][0][1]:g} ppm"}
        else:
            levels = {f"{minutes:g} min": f"{ppm:g} ppm" for minutes, ppm in level["table"]}
            stated[name] |= {"kind": "load" if level["issuer"] == "INERIS" else "mean", "levels": levels}
    if substance.flammable:
        issuer, (lower, _) = min(substance.flammable.items(), key=lambda item: item[1][0])
        status = "the lowest of the published limits"
        for name, share in (("LFL", 1.0), ("LFL-half", 0.5)):
            stated[name] = {"kind": "peak", "value": f"{lower * share:g} %", "issuer": issuer, "status": status}
    return {
        name: OwnThreshold.model_validate({"name": name, "meaning": MEANINGS[name], **keys})
        for name, keys in stated.items()
    }


def match_name(name: str, known: Mapping[str, object]) -> str | None:
    """The key that `name` means, whatever its letter case, hyphens and spaces."""

    def bare(word: str) -> str:
        return word.lower().replace("-", "").replace(" ", "").replace("_", "")

    return name if name in known else next((key for key in known if bare(key) == bare(name)), None)


def choose_thresholds(
    names: list[str], own: list[OwnThreshold], substance: Substance | None, density: float, peak_to_mean: float
) -> dict[str, Threshold]:
    """Those named, from the study's own or the library, then any of the study's own that were not named."""
    if len({threshold.name.lower() for threshold in own}) < len(own):
        raise InputError("two [[threshold]] tables have the same name.")
    known = (library_thresholds(substance) if substance else {}) | {threshold.name: threshold for threshold in own}
    chosen = {}
    for name in [*names, *(threshold.name for threshold in own)]:
        key = match_name(name, known)
        if key is None:
            owner = substance.name if substance else "a study that names no substance"
            raise InputError(
                f"output.thresholds: there is no '{name}' for {owner}. {suggest(name, known)} "
                "State your own in a [[threshold]] table."
            )
        try:
            chosen[key] = build_threshold(known[key], density, peak_to_mean)
        except InputError as error:
            raise InputError(f"threshold '{key}': {error}") from None
    return chosen
