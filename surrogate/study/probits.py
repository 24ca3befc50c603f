"""Probits, as thresholds named for the share who die: LC1, LC50."""

import math
import re
from dataclasses import replace

from scipy.special import ndtri

from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import Probit
from surrogate.study.substances import Substance
from surrogate.study.thresholds import Threshold, concentration, copies_status, load_field

LEARNED = "LC1"  # the one from which casualties are worked out
STATED_FOR = 1800.0  # s


def lethal_percent(name: str) -> float | None:
    """50 for "LC50"; None for a name of another kind."""
    match = re.fullmatch(r"LC[ _-]?(\d{1,2}(?:\.\d{1,4})?)", name.strip(), re.IGNORECASE)
    return float(match[1]) if match and float(match[1]) > 0 else None


def at_percent(threshold: Threshold, percent: float, density: float) -> tuple[Threshold, float]:
    """The same probit at another share of deaths, and its concentration over that of `threshold`."""
    assert threshold.probit is not None
    (offset, slope), wanted = threshold.probit, float(ndtri(percent / 100))
    level = math.exp((wanted - offset) / slope)
    ((field, load),) = ((name, limit * level**threshold.exponent) for name, limit in threshold.limits.items())
    steady = (load / STATED_FOR) ** (1 / threshold.exponent) * 1e6
    value = f"{steady:.5g} mg/m3" if math.isnan(density) else f"{steady / density:.5g} ppm"
    return replace(
        threshold,
        name=f"LC{percent:g}",
        limits={field: load},
        statement=f"{value} for {STATED_FOR / 60:g} min",
        meaning=f"lethal to {percent:g} %",
        probit=(wanted, slope),
    ), level


def median_lethal(probit: Probit, substance: Substance | None, density: float) -> Threshold:
    """LC50, where the probit is 5."""
    issuer, status = "this study", "stated by the study"
    if probit.set:
        sets = substance.probits if substance else {}
        found = [name for name in sets if probit.set.strip().lower() in name.lower()]
        if len(found) != 1:
            raise InputError(f"output.probit: this substance has no set '{probit.set}'. {suggest(probit.set, sets)}")
        issuer, status = f"probit of {found[0]}", copies_status(sets[found[0]]["copies"])
        probit = Probit(**{key: value for key, value in sets[found[0]].items() if key != "copies"})
    assert probit.a is not None and probit.b and probit.n
    if not abs(exponent := (5 - probit.a) / probit.b) < 200:
        raise InputError("output.probit: a and b give no usable lethal dose. Check them.")
    load = math.exp(exponent) * concentration(f"1 {probit.unit}", density) ** probit.n * 60
    limits = {load_field(probit.n): load}
    median = Threshold("", "load", limits, probit.n, "", "", issuer, status, (0.0, probit.b * probit.n))
    return at_percent(median, 50, density)[0]


def lethal_thresholds(
    names: list[str], probit: Probit | None, substance: Substance | None, density: float
) -> tuple[dict[str, Threshold], list[str]]:
    """LC1 and any others of `names` that the study's probit gives; and the rest of `names`."""
    if probit is None:
        return {}, names
    median = median_lethal(probit, substance, density)
    percents = [percent for name in [LEARNED, *names] if (percent := lethal_percent(name))]
    found = [at_percent(median, percent, density)[0] for percent in percents]
    return {threshold.name: threshold for threshold in found}, [name for name in names if not lethal_percent(name)]
