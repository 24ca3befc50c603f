"""The library of gases, as users read it."""

from typing import Any

from surrogate.study.probits import median_lethal
from surrogate.study.schema import Probit, Weather
from surrogate.study.substances import Substance
from surrogate.study.thresholds import build_threshold, library_thresholds
from surrogate.study.units import gas_density


def describe(substance: Substance) -> dict[str, Any]:
    """As JSON data. ppm are converted at 20 °C and 1013.25 hPa."""
    air = Weather.model_construct()
    density = gas_density(substance.molar_mass, air.temperature, air.pressure)
    thresholds = [build_threshold(own, density) for own in library_thresholds(substance).values()]
    medians = {name: median_lethal(Probit(set=name), substance, density) for name in substance.probits}
    return {
        "name": substance.name,
        "formula": substance.formula,
        "cas": substance.cas,
        "molar_mass_g_mol": round(1000 * substance.molar_mass, 4),
        "thresholds": [own.summary() for own in thresholds],
        "probits": [
            {"set": name, **{key: keys[key] for key in ("a", "b", "n", "unit")}}
            | {"lc50": medians[name].statement, "status": medians[name].status}
            for name, keys in substance.probits.items()
        ],
        "flammable": [
            {"issuer": issuer, "lower_percent": lower, "upper_percent": upper}
            for issuer, (lower, upper) in substance.flammable.items()
        ],
    }
