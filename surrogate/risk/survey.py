"""What fitting reads from the runs."""

from typing import NamedTuple

import numpy as np

from surrogate.ensemble.store import Runs
from surrogate.ensemble.workers import Progress
from surrogate.study.thresholds import Threshold


class Survey(NamedTuple):
    """One pass over the runs, for one threshold: where it may be passed, and which output times differ."""

    peak: np.ndarray  # (points,) the highest exposure ratio per unit rate
    change: np.ndarray  # (times,) the most that any run still gains after each time, relative to its level


def survey(runs: Runs, thresholds: dict[str, Threshold], factors: np.ndarray, progress: Progress) -> dict[str, Survey]:
    names = {name for threshold in thresholds.values() for name in threshold.limits}
    typical = float(np.median(factors))
    size = runs.site.grid.size + len(runs.site.receptors)
    found = {name: Survey(np.zeros(size, np.float32), np.zeros(len(runs.times))) for name in thresholds}
    for number, (row, factor) in enumerate(zip(runs.rows, factors, strict=True) if thresholds else []):
        fields = runs.read(row, names)
        touched = np.flatnonzero(np.logical_or.reduce([values.any(axis=0) for values in fields.values()]))
        fields = {name: values[:, touched] for name, values in fields.items()}
        for name, threshold in thresholds.items():
            ratio, (peak, change) = threshold.ratio(fields) / factor, found[name]
            peak[touched] = np.maximum(peak[touched], ratio.max(axis=0))
            if len(ratio) > 1:
                gain = np.abs(ratio[-1] - ratio[:-1]) / (ratio[-1] + 1 / typical)
                change[:-1] = np.maximum(change[:-1], gain.max(axis=1, initial=0))
        progress("Reading runs", number + 1, len(runs))
    return found


def wind_run(runs: Runs) -> np.ndarray:
    """(points,) the gas's travel time times the wind's speed, which varies little: its mean, weighted by dose."""
    speeds = np.broadcast_to(runs.study.over(runs.inputs, "weather", "speed").max(axis=0), len(runs))
    total, weight = np.zeros((2, runs.site.grid.size + len(runs.site.receptors)))
    for row, speed in zip(runs.rows, speeds, strict=True):
        fields = runs.read(row, ("travel_time", "dose"), -1)
        total += fields["dose"] * fields["travel_time"] * speed
        weight += fields["dose"]
    return (total / np.maximum(weight, 1e-30)).astype(np.float32)


def read_ratios(
    runs: Runs, threshold: Threshold, time: int, points: np.ndarray, factors: np.ndarray, deviation: bool = False
) -> np.ndarray:
    """(runs, points): exposure over the threshold, divided by each run's factor; or its turbulent σ."""
    values = np.empty((len(runs), len(points)), np.float32)
    names = {*threshold.limits, *(("dose", "dose_variance") if deviation else ())}
    for number, row in enumerate(runs.rows):
        fields = runs.read(row, names, time, points)
        values[number] = threshold.ratio(fields) / factors[number]
        if deviation:
            values[number] *= np.sqrt(fields["dose_variance"]) / np.maximum(fields["dose"], 1e-30)
    return values
