"""How early a threshold may be passed. docs/consequences.md gives the rule, which errs on the early side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surrogate.emulator.calibration import ZONE_PROBABILITY
from surrogate.emulator.exceedance import exceedance
from surrogate.risk.query import Query
from surrogate.risk.sweep import Block, sweep
from surrogate.risk.zones import RiskMap

FRONT = 0.5  # of the mean travel time: a cloud's front outruns its middle
PEAK_MARGIN = 1.1  # for the surrogate's error
QUICK_SAMPLES = 1024  # for the strength of a bad case, which need not be as exact as a zone


def _building_up(query: Query) -> np.ndarray:
    """(points,) the seconds that the threshold takes at a peak as bad as bounds a zone; 0 where that is not known."""
    if (pace := query.model.pace) is None or query.threshold.kind == "peak":
        return np.zeros(query.field.size)
    peaks = Query(query.belief.with_cube(query.belief.cube[:QUICK_SAMPLES]), pace.threshold, pace, 1.0, -1)
    high, rank = np.full(query.field.size, np.inf), int(ZONE_PROBABILITY * len(peaks.belief.x)) + 1

    def fill(blocks: Iterator[Block]) -> None:
        for block in blocks:
            if len(block.rows) >= rank:
                high[block.points] = np.partition(block.ratio(block.learned), -rank, axis=0)[-rank]

    sweep(peaks, fill, least=0.5, errors=False)
    return query.threshold.quickest(PEAK_MARGIN * high * pace.threshold.limits["peak"])


def earliest(risk: RiskMap) -> np.ndarray:
    """(points,) in seconds: the map's cells and then the receptors. NaN outside the conservative zone."""
    query, model, limit = risk.query, risk.query.model, np.float32(ZONE_PROBABILITY)
    inside = np.r_[risk.upper.ravel(), risk.at_receptors.upper] > limit
    after, by = np.zeros(len(inside)), np.full(len(inside), query.time)
    for index in reversed(range(query.time_index)):
        passed = inside
        if (earlier := replace(query, time_index=index)).field is not query.field:
            passed = exceedance(earlier.field, query.belief.x, query.limits, query.margin).upper > limit
        by[passed] = model.times[index]
    after[by > model.times[0]] = model.times[np.searchsorted(model.times, by[by > model.times[0]]) - 1]
    soonest = np.zeros(len(inside))
    if "wind run" in model.arrays:
        fast = np.quantile(model.study.over(query.belief.samples, "weather", "speed").max(axis=0), 1 - ZONE_PROBABILITY)
        start = model.study.over(query.belief.samples, "release", "start").min()
        soonest = start + FRONT * model.arrays["wind run"] / fast + _building_up(query)
    return np.where(inside, np.clip(soonest, after, by), np.nan).astype(np.float32)
