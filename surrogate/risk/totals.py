"""Area, people and deaths, summed within each sample, so that their spread over the samples is right."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surrogate.risk.query import Query
from surrogate.risk.sweep import FAINT, Block, can_fluctuate, look_up, response, sweep
from surrogate.site.site import Site

WAYS = {
    "mean_dose": "from the mean dose",
    "fluctuating": "from the fluctuating dose",
    "conservative": "allowing for the surrogate's error",
}
TILE_POINTS, PLAIN_POINTS = 1000, 250  # of a tile; in a larger one, a point stands for others like it
AREA, PEOPLE, EDGE = range(3)


@dataclass(frozen=True)
class Totals:
    """Each holds one value per sample, for those of WAYS that apply. `cut` is whether the zone meets the edge."""

    area: dict[str, np.ndarray]
    people: dict[str, np.ndarray]
    casualties: dict[str, np.ndarray]
    reach: np.ndarray | None
    cut: np.ndarray


def point_weights(site: Site, inside: np.ndarray | None = None) -> np.ndarray:
    """(points, 3): area, people, and whether on the edge. `inside` is the share of each cell that counts."""
    weights = np.zeros((site.grid.size + len(site.receptors), 3), np.float32)
    share = np.ones(site.grid.shape, np.float32) if inside is None else inside
    if site.known is not None:
        share = share * site.known
    for column, values in enumerate((site.grid.cell**2, site.population, site.edge)):
        weights[: site.grid.size, column] = 0 if values is None else (share * values).ravel()
    return weights


def total(query: Query, weights: np.ndarray, *, deaths: bool = False, plain: bool = False) -> Totals:
    """`deaths` applies the threshold's probit. `plain` is quicker: the mean dose's alone, from fewer points."""
    site, samples = query.model.site, len(query.belief.x)
    ways = [way for way in WAYS if way == "mean_dose" or (not plain and (way != "fluctuating" or can_fluctuate(query)))]
    probit = query.threshold.probit if deaths and site.population is not None else None
    counting = not probit and "fluctuating" not in ways
    exceeding, dying = response(None), response(probit)

    def add(blocks: Iterator[Block]) -> tuple[np.ndarray, np.ndarray]:
        sums, reach = np.zeros((len(ways), samples, 4)), np.zeros(samples)
        for block in blocks:
            if not (own := block.gathered(weights)).any():
                continue
            sums[:, block.whole, :3] += own.sum(axis=0)
            bins = np.zeros(0, int) if counting else block.ratio_bins(block.learned)
            for summed, way in zip(sums, ways, strict=True):
                learned, at = block.learned, bins
                if way == "conservative":
                    learned = block.shifted(block.cuts[2])
                    at = block.ratio_bins(learned) if probit else bins
                elif way == "fluctuating":
                    at = bins + block.intensity_bins()
                passed = look_up(exceeding, at) if way == "fluctuating" else (learned > block.levels).astype(np.float32)
                summed[block.rows, :3] += passed @ own
                if probit:
                    summed[block.rows, 3] += look_up(dying, at) @ own[:, PEOPLE]
                if way == "mean_dose" and len(site.sources) and not plain:
                    away = site.distance(block.points.clip(0, site.grid.size - 1)) * (own[:, AREA] > 0)
                    reach[block.whole] = np.maximum(reach[block.whole], away.max())
                    reach[block.rows] = np.maximum(reach[block.rows], (passed * away.astype(np.float32)).max(axis=1))
        return sums, reach

    most = PLAIN_POINTS if plain else None if counting else TILE_POINTS
    parts = sweep(query, add, least=1.0 if counting else FAINT, counting=counting, errors=not plain, most=most)
    sums = sum((part[0] for part in parts), np.zeros((len(ways), samples, 4)))
    area, people, casualties = (dict(zip(ways, sums[..., column], strict=True)) for column in (AREA, PEOPLE, 3))
    reach = np.max([np.zeros(samples), *(part[1] for part in parts)], axis=0) if len(site.sources) else None
    return Totals(
        area, {} if site.population is None else people, casualties if probit else {}, reach, sums[0, :, EDGE] > 0
    )
