"""What fitting reads from the runs."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from surrogate.ensemble.store import Runs
from surrogate.ensemble.workers import Progress
from surrogate.site.grid import Grid
from surrogate.study.thresholds import Threshold


class Survey(NamedTuple):
    """One pass over the runs, for one threshold: where it may be passed, how quickly, and which output times differ.

    `travel` and `lasting` are the least over the runs that matter at a point, and infinite where none does.
    """

    peak: np.ndarray  # (points,) the highest exposure ratio per unit rate
    change: np.ndarray  # (times,) the most that any run still gains after each time, relative to its level
    travel: np.ndarray  # (points,) the gas's mean travel time
    lasting: np.ndarray  # (points,) the time that its peak concentration would take to give its whole exposure


def survey(
    runs: Runs, thresholds: dict[str, Threshold], factors: np.ndarray, floor: float, progress: Progress
) -> dict[str, Survey]:
    """A run matters where its exposure ratio per unit rate is above `floor`."""
    names = {name for threshold in thresholds.values() for name in threshold.limits}
    timed, typical = "travel_time" in runs.fields, float(np.median(factors))
    size = runs.site.grid.size + len(runs.site.receptors)
    found = {
        name: Survey(
            np.zeros(size, np.float32), np.zeros(len(runs.times)), *np.full((2, size * timed), np.inf, np.float32)
        )
        for name in thresholds
    }
    for number, (row, factor) in enumerate(zip(runs.rows, factors, strict=True) if thresholds else []):
        fields = runs.read(row, names)
        touched = np.flatnonzero(np.logical_or.reduce([values.any(axis=0) for values in fields.values()]))
        fields = {name: values[:, touched] for name, values in fields.items()}
        last = runs.read(row, ("travel_time", "peak"), -1) if timed else {}
        for name, threshold in thresholds.items():
            ratio, (peak, change, travel, lasting) = threshold.ratio(fields) / factor, found[name]
            peak[touched] = np.maximum(peak[touched], ratio.max(axis=0))
            if len(ratio) > 1:
                gain = np.abs(ratio[-1] - ratio[:-1]) / (ratio[-1] + 1 / typical)
                change[:-1] = np.maximum(change[:-1], gain.max(axis=1, initial=0))
            if timed:
                at, own = touched[ratio[-1] > floor], ratio[-1, ratio[-1] > floor] * factor
                travel[at] = np.minimum(travel[at], last["travel_time"][at])
                lasting[at] = np.minimum(lasting[at], threshold.quickest(last["peak"][at]) * own**threshold.exponent)
        progress("Reading runs", number + 1, len(runs))
    return found


def filled(values: np.ndarray, grid: Grid) -> np.ndarray:
    """With the nearest cell's value where no run mattered; and failing that 0, which is the early side."""
    cells = values[: grid.size].reshape(grid.shape)
    if np.isfinite(cells).any():
        cells = cells[
            tuple(ndimage.distance_transform_edt(np.isinf(cells), return_distances=False, return_indices=True))
        ]
    return np.nan_to_num(np.r_[cells.ravel(), values[grid.size :]], posinf=0)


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
