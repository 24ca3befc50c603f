"""Every sample's exposure at every point, a small block at a time."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import ndtr

from surrogate.emulator.calibration import EMPTY
from surrogate.emulator.exceedance import Exceedance, bounded, tile_cuts
from surrogate.emulator.field import in_threads
from surrogate.emulator.tile import Tile
from surrogate.emulator.transform import Transform
from surrogate.risk import clipped
from surrogate.risk.query import Query
from surrogate.study.errors import InputError

Result = TypeVar("Result")
ROWS = 4096  # samples in a block
# Responses are looked up by the logs of the exposure ratio and of the intensity. A ratio of 1 is on an edge.
RATIO_STEP, RATIO_BINS = 0.02, 800
LEAST_INTENSITY, INTENSITY_STEP, INTENSITY_BINS = 0.01, 0.08, 101
FAINT = 0.04  # of a threshold; less does no harm, however it fluctuates


def _bins(values: np.ndarray, step: float, offset: float, count: int) -> np.ndarray:
    """Of the logarithm. `values` are overwritten."""
    np.log(values, out=values)
    values *= np.float32(1 / step)
    values += np.float32(offset)
    return np.clip(values, 0, count - 1, out=values).astype(np.int32)


@dataclass(frozen=True)
class Block:
    """Arrays are (rows, points), on the learned scale. Samples in which no point comes near the level are left out.

    `cuts` are the multiples of σ at which a prediction counts as best, lower and upper.
    """

    points: np.ndarray
    members: np.ndarray  # each point stands for `every` of these in turn, which behave as it does
    every: int
    rows: np.ndarray
    learned: np.ndarray
    levels: np.ndarray  # (rows, 1)
    sigma: tuple[np.ndarray, np.ndarray]  # its factors: (rows, 1) and (points,)
    cuts: tuple[float, float, float]
    transform: Transform
    whole: np.ndarray  # more samples, not among `rows`, in which every point is above the level
    deviation: Callable[[], np.ndarray]  # the turbulent σ, learned as the mean is

    def gathered(self, weights: np.ndarray) -> np.ndarray:
        """From (all points, columns), each point's own weights and those of the points that it stands for."""
        return np.add.reduceat(weights[self.members], np.arange(0, len(self.members), self.every))

    def shifted(self, cut: float) -> np.ndarray:
        """Empty ground is far surer than the error at the threshold makes it, and stays empty."""
        moved = (np.float32(-cut) * self.sigma[1][:, None] * self.sigma[0].T).T  # laid out as `learned` is
        moved *= self.learned > EMPTY * self.levels
        moved += self.learned
        return moved

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return self.transform.straight(self.learned)

    @functools.cached_property
    def level(self) -> np.ndarray:
        return self.transform.straight(self.levels)

    def ratio(self, learned: np.ndarray) -> np.ndarray:
        """Exposure over the threshold."""
        return (self.mean if learned is self.learned else self.transform.straight(learned)) / self.level

    def ratio_bins(self, learned: np.ndarray) -> np.ndarray:
        return _bins(self.ratio(learned), RATIO_STEP, RATIO_BINS / 2, RATIO_BINS)

    def intensity_bins(self) -> np.ndarray:
        """Where each point's row of a `response` starts."""
        intensity = self.transform.straight(self.deviation()) / self.mean
        return RATIO_BINS * _bins(
            intensity, INTENSITY_STEP, 0.5 - np.log(LEAST_INTENSITY) / INTENSITY_STEP, INTENSITY_BINS
        )


@functools.lru_cache(maxsize=8)
def response(probit: tuple[float, float] | None) -> np.ndarray:
    """By intensity and ratio, flattened: the chance of exceeding, or the share who die. The first row is steady."""
    ratio = np.exp((np.arange(RATIO_BINS) + 0.5 - RATIO_BINS / 2) * RATIO_STEP)
    sigma = np.outer(LEAST_INTENSITY * np.exp(INTENSITY_STEP * np.arange(INTENSITY_BINS)), ratio)
    if probit is None:
        table = clipped.probability_above(ratio, sigma**2, 1.0)
        table[0] = ratio > 1
    else:
        table = clipped.expected_share(ratio, sigma**2, probit)
        table[0] = ndtr(probit[0] + probit[1] * np.log(ratio))
    return (table * (ratio > FAINT)).astype(np.float32).ravel()


def look_up(table: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return table.take(bins.T, mode="clip").T  # in the order of memory, which is several times faster


def can_fluctuate(query: Query) -> bool:
    return bool(query.layer.deviations)


def sweep(
    query: Query,
    work: Callable[[Iterator[Block]], Result],
    *,
    least: float,
    counting: bool = False,
    errors: bool = True,
    most: int | None = None,
) -> list[Result]:
    """What `work` makes of each tile's blocks. `least` is the lowest exposure ratio that matters to it.

    A tile of over `most` points is thinned. Without `errors`, a block's σ is not valid. Only when `counting` is
    a block's `whole` set apart.
    """
    field, limits = query.field, query.limits
    x, levels = field.scaled(query.belief.x), field.transform.forward(limits).astype(np.float32)
    faint = field.transform.forward(least * limits).astype(np.float32)
    turbulent = query.model.fields[query.layer.deviations[query.time_index]] if can_fluctuate(query) else None

    def blocks(number: int, tile: Tile) -> Iterator[Block]:
        cuts = tile_cuts(field, tile, x, query.margin) if errors else (0.0, 0.0, 0.0)
        basis, mean, spread = (part.astype(np.float32, copy=False) for part in (tile.basis, tile.mean, tile.spread))
        every = -(-len(tile.points) // (most or len(tile.points)))
        alike = [np.unique(group) for group in tile.groups]
        groups = [np.concatenate(alike[at : at + every]) for at in range(0, len(alike), every)]

        @functools.lru_cache(maxsize=1)
        def other_scores(start: int) -> np.ndarray:
            assert turbulent is not None
            found = turbulent.tiles[number].scores(turbulent.kernel, turbulent.design, x[start : start + ROWS], False)
            return found[0].astype(np.float32)

        def deviation(start: int, rows: np.ndarray, own: np.ndarray) -> np.ndarray:
            assert turbulent is not None
            other = turbulent.tiles[number]
            return (other.basis[:, own].T @ other_scores(start)[rows].T + other.mean[own, None]).T.astype(
                np.float32, copy=False
            )

        for start in range(0, len(x), ROWS):
            some = slice(start, start + ROWS)
            scores, distance = (
                part.astype(np.float32) for part in tile.scores(field.kernel, field.design, x[some], errors)
            )
            distance *= tile.level(levels[some])
            for group in groups:
                own = group[::every]
                learned = basis[:, own].T @ scores.T + mean[own, None]
                highest = learned.max(axis=0)
                allowance = (highest > EMPTY * levels[some]) * -cuts[2] * distance * spread[own].max()
                near = highest + allowance > faint[some]
                whole = learned.min(axis=0) > levels[some] if counting else np.zeros_like(near)
                rows = np.flatnonzero(near & ~whole)
                if near.any():
                    yield Block(
                        tile.points[own],
                        tile.points[group],
                        every,
                        start + rows,
                        learned.take(rows, axis=1).T,
                        levels[start + rows, None],
                        (distance[rows, None], spread[own]),
                        cuts,
                        field.transform,
                        start + np.flatnonzero(whole),
                        functools.partial(deviation, start, rows, own),
                    )

    return in_threads(lambda pair: work(blocks(*pair)), enumerate(field.tiles))


def fluctuating_exceedance(query: Query) -> Exceedance:
    """The probability over the inputs and the turbulence together."""
    if not can_fluctuate(query):
        raise InputError(
            "this model's runs hold no variance of dose. Turn on output.fluctuation, or import with --variance."
        )
    result, table, count = np.zeros((3, query.field.size), np.float32), response(None), len(query.belief.x)

    def add(blocks: Iterator[Block]) -> None:
        for block in blocks:
            intensity = block.intensity_bins()
            for row, cut in zip(result, block.cuts, strict=True):
                row[block.points] += (
                    look_up(table, intensity + block.ratio_bins(block.shifted(cut))).sum(axis=0) / count
                )

    sweep(query, add, least=FAINT)
    for tile in query.field.tiles:
        result[:, tile.points] = bounded(tile, result[:, tile.points].clip(0, 1), count, query.margin)
    return Exceedance(*result.clip(0, 1))
