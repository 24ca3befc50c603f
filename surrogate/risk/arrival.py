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
QUICK_SAMPLES = 1024  # for the strength of a bad case, which need not be as exact as a zone


def _high_ratio(query: Query) -> np.ndarray:
    """(points,) the exposure over the threshold in a case as bad as bounds a zone; at least 1."""
    query = replace(query, belief=query.belief.with_cube(query.belief.cube[:QUICK_SAMPLES]))
    high, rank = np.ones(query.field.size, np.float32), int(ZONE_PROBABILITY * len(query.belief.x)) + 1

    def fill(blocks: Iterator[Block]) -> None:
        for block in blocks:
            if len(block.rows) >= rank:
                high[block.points] = np.partition(block.ratio(block.shifted(block.cuts[2])), -rank, axis=0)[-rank]

    sweep(query, fill, least=1.0)
    return np.maximum(high, 1)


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
    if "travel" in model.arrays:
        starts = [
            query.belief.samples.get(getattr(own.start, "name", ""), own.start) for own in model.study.spec.release
        ]
        soonest = min(map(np.min, starts)) + FRONT * model.arrays["travel"]
        if query.threshold.kind != "peak":
            lasting = model.arrays[f"lasting {list(model.layers.values()).index(query.layer)}"]
            soonest = soonest + lasting / _high_ratio(query) ** query.threshold.exponent
    return np.where(inside, np.clip(soonest, after, by), np.nan).astype(np.float32)
