"""A weather record as values of a model's inputs, hour by hour. docs/weather.md gives the rules."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from surrogate.risk.features import OUTSIDE_SHARE
from surrogate.study import similarity
from surrogate.study.design import Samples
from surrogate.study.errors import InputError
from surrogate.study.quantity import Reference, resolve
from surrogate.study.records import Record, read_record
from surrogate.study.schema import STABILITY_KEYS, Weather

if TYPE_CHECKING:
    from surrogate.risk.model import Model

HOUR = 3600.0
ROUNDINGS = (45.0, 22.5, 10.0)  # degrees to which a record's directions may have been rounded


@dataclass(frozen=True, eq=False)
class Hours:
    """`values` has the hours in an order that spreads any even sample over all weathers.

    A direction is NaN where any is as likely, and is otherwise known to within `rounding`.
    """

    path: Path
    values: Samples
    directions: list[str]
    rounding: float
    counts: dict[str, int]
    warnings: list[str]

    def draw(self, which: np.ndarray, turn: np.ndarray) -> Samples:
        """`which` and `turn` are uniform in 0 to 1: they pick the hour, and settle what it leaves open."""
        drawn = {name: values[(which * len(values)).astype(int)] for name, values in self.values.items()}
        for name in self.directions:
            drawn[name] = np.where(np.isnan(drawn[name]), 360 * turn, drawn[name] + self.rounding * (turn - 0.5))
        return drawn

    @property
    def typical(self) -> dict[str, float]:
        """The prevailing direction, and the median of all else."""
        found = {}
        for name, values in self.values.items():
            known = values[np.isfinite(values)]
            prevailing = (
                10.0 * np.bincount(np.rint(known / 10).astype(int) % 36, minlength=36).argmax()
                if name in self.directions
                else None
            )
            found[name] = float(np.sort(known)[len(known) // 2] if prevailing is None else prevailing)
        return found


def _weather_keys(record: Record, period: Weather, inverse: np.ndarray) -> dict[str, np.ndarray]:
    """Every key of [[weather]] that a record can give, at the height that the study measures its wind."""

    def shape(height: Any) -> np.ndarray:
        return similarity.wind_shape(height, record.roughness, inverse)  # type: ignore[arg-type]

    per_shape = record.speed / shape(record.height)
    classes = np.zeros(len(inverse))
    for roughness in np.unique(record.roughness):
        own = record.roughness == roughness
        classes[own] = np.interp(inverse[own], similarity.class_chart(roughness), similarity.CLASS_NUMBERS)
    friction = similarity.KARMAN * np.maximum(per_shape, similarity.LIGHT_WIND / shape(10.0))
    rise = similarity.potential_rise(friction, period.temperature, inverse)
    keys = {
        "direction": np.where(record.speed > 0, record.direction, np.nan),
        "speed": per_shape * shape(period.measured_at),
        "stability": classes,
        "obukhov_length": 1 / np.where(inverse == 0, 1e-9, inverse),
        "temperature_gradient": rise / np.ptp(similarity.GRADIENT_HEIGHTS) - similarity.DRY_ADIABATIC,
    }
    for key in ("temperature", "mixing_height"):
        if np.isfinite(values := getattr(record, key)).any():
            keys[key] = np.where(np.isnan(values), np.nanmedian(values), values)
    return keys


def _within_training(model: "Model", name: str, key: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest trained values, and which were beyond the training."""
    trained, stated = model.design[name], model.study.training_inputs[name]
    if key == "obukhov_length":  # lengths of either sign meet at neutral, where they are infinite
        kept = 1 / np.clip(1 / values, (1 / trained).min(), (1 / trained).max())
    else:
        kept = np.clip(values, trained.min(), trained.max())
    beyond = np.abs(kept - values) > (0.5 if key == "stability" else 0.02 * np.abs(values))
    if stated.weights:
        choices = np.unique(trained)
        kept = choices[np.abs(kept[:, None] - choices).argmin(axis=1)]
    return kept, beyond


def _account(record: Record, counts: dict[str, int], slowest: float) -> str:
    told = {
        "calm": f"are calm, which is outside the model's validity: they count as {slowest:.2g} m/s from any direction, "
        "and a real calm may be worse",
        "no_direction": "have no direction, and count for all directions",
        "no_stability": "have no stability, calms included, and count as the most stable air trained",
        "missing": "have no wind speed, and are left out",
    }
    parts = [f"{counts[key]:,} {words}" for key, words in told.items() if counts[key]]
    return f"Of the {counts['hours']:,} hours in {record.path.name}, {'; '.join(parts)}." if parts else ""


def read_hours(model: "Model", path: Path) -> Hours:
    study, scenario = model.study, model.study.scenario()
    periods = study.spec.weather
    if not periods or not all(isinstance(part, Reference) for own in periods for part in (own.direction, own.speed)):
        raise InputError(
            "a weather record needs a study whose wind direction and speed are inputs, as in port-any-wind."
        )
    record = read_record(path, scenario.site.roughness if scenario.site else 0.1)
    kept = np.flatnonzero(np.isfinite(record.speed))
    if not len(kept):
        raise InputError(f"{path} has no hour with a wind speed.")
    calm, has_stability = record.speed == 0, bool(np.isfinite(record.inverse_length).any())
    unknown = similarity.class_chart(float(np.median(record.roughness)))[-1] if has_stability else 0.0
    inverse = np.clip(np.nan_to_num(record.inverse_length, nan=unknown), *similarity.STABILITY_RANGE)
    stated = np.isfinite(record.inverse_length)
    counts = {
        "hours": len(calm),
        "used": len(kept),
        "calm": int(calm.sum()),
        "no_direction": int((np.isnan(record.direction) & (record.speed > 0)).sum()),
        "no_stability": int((~stated)[kept].sum()) * has_stability,
        "missing": len(calm) - len(kept),
    }
    order = np.lexsort((np.where(calm, 0, np.nan_to_num(record.direction))[kept], np.sign(inverse[kept]), calm[kept]))
    values, directions, warnings = {}, [], list(record.notes)
    for period, at_modes in zip(periods, resolve(periods, study.modes), strict=True):
        hours = kept[np.minimum(order + int(at_modes.start // HOUR), len(kept) - 1)]
        for key, column in _weather_keys(record, at_modes, inverse).items():
            name = getattr(getattr(period, key), "name", None)
            if name is None or name in values or (key in STABILITY_KEYS and not has_stability):
                continue
            if key == "direction":
                values[name] = column[hours]
                directions.append(name)
                continue
            values[name], beyond = _within_training(model, name, key, column[hours])
            beyond &= ~calm[hours] & (stated[hours] | (key not in STABILITY_KEYS))
            counts[f"{name}_beyond_training"] = int(beyond.sum())
            if beyond.mean() > OUTSIDE_SHARE:
                warnings.append(
                    f"Outside the training: in {beyond.sum():,} hours {name} is beyond the trained range, and the "
                    "nearest trained value stands in. The zone may be too small."
                )
    if not any(getattr(getattr(periods[0], key), "name", None) in values for key in STABILITY_KEYS):
        cause = "The study has no input for stability" if has_stability else f"{path.name} gives no stability"
        warnings.append(f"{cause}, so it is the study's own and does not go with the wind. The zone may be too small.")
    known = record.direction[np.isfinite(record.direction) & ~calm]
    rounding = next((step for step in ROUNDINGS if len(np.unique(known)) > 4 and not (known % step).any()), 0.0)
    account = _account(record, counts, float(model.design[getattr(periods[0].speed, "name", "")].min()))
    return Hours(path, values, directions, rounding, counts, [account] * bool(account) + warnings)
