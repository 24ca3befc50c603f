"""Which unknown matters most: Sobol indices through the surrogate."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surrogate.emulator.field import in_threads
from surrogate.emulator.tile import Tile
from surrogate.risk.belief import Belief, query_cube
from surrogate.risk.query import Query
from surrogate.risk.totals import point_weights, total
from surrogate.risk.zones import RiskMap
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit

WORK = 1_300_000  # evaluations of a tile, by default: a few seconds' worth
MAP_BASE, RESAMPLES, MOST_PLACES = 256, 400, 100


def indices(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """First-order (Saltelli et al. 2010) and total (Jansen 1999) indices: (2, resamples, unknowns, outputs).

    `values` is (2 + unknowns, base, outputs): at samples A, at samples B, and at A with each unknown taken from B.
    `weights` (resamples, base) add up to 1 in each row. An output that does not vary gives NaN.
    """
    weights = np.full((1, values.shape[1]), 1 / values.shape[1]) if weights is None else weights
    centred = values - values.mean(axis=(0, 1))
    b, change = centred[1], centred[2:] - centred[0]
    # Every part is a sample of the same output. Pooled, they keep a rare, large value from upsetting the ratio.
    variance = weights @ (centred**2).mean(axis=0) - (weights @ centred.mean(axis=0)) ** 2
    variance = np.where(variance > 1e-12 * np.square(values[:2]).mean(axis=(0, 1)), variance, np.nan)
    return (np.array([weights @ (b * change), weights @ change**2 / 2]) / variance).transpose(0, 2, 1, 3)


def crossed(belief: Belief, base: int) -> np.ndarray:
    """The cubes that `indices` needs: (2 + unknowns, base, inputs)."""
    a, b = np.hsplit(query_cube(base, 2 * len(belief.inputs)), 2)
    return np.array([a, b, *(np.where(np.isin(np.arange(a.shape[1]), own), b, a) for own in belief.unknowns.values())])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`rows` are JSON data. `dominant`, by threshold, is (ny, nx): an index into `unknowns`, or −1 outside the zone."""

    risks: list[RiskMap]
    unknowns: list[str]
    base: int
    rows: list[dict[str, Any]]
    dominant: dict[str, np.ndarray]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """As JSON data."""
        query = self.risks[0].query
        found = {"unknowns": self.unknowns, "base_samples": self.base, "indices": self.rows, "warnings": self.warnings}
        return {"time_s": query.time, **query.belief.summary(), **found}

    def plot(self) -> Any:
        """The indices as a Matplotlib figure."""
        from surrogate.report.notebook import draw_indices

        return draw_indices(self)

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_sensitivity

        return show_sensitivity(self)


def _outputs(query: Query, weights: np.ndarray) -> dict[tuple[str, str | None], np.ndarray]:
    site, totals = query.model.site, total(query, weights, plain=True)
    found: dict[tuple[str, str | None], np.ndarray] = {("area", None): totals.area["mean_dose"]}
    if totals.people:
        found["people", None] = totals.people["mean_dose"]
    names = site.receptors.names[:MOST_PLACES]
    ratios = query.ratios(site.grid.size + np.arange(len(names)))
    return found | {("exposure", name): values for name, values in zip(names, ratios.T, strict=True)}


def _dominant(risk: RiskMap, belief: Belief, parts: int) -> np.ndarray:
    """The unknown with the largest total index of the exposure at each point of the conservative zone."""
    field, zone = risk.query.field, risk.zone().ravel()
    best, x = np.full(len(zone), -1, np.int8), field.scaled(belief.x)

    def fill(tile: Tile) -> None:
        if tile.points[0] < len(zone) and len(own := np.flatnonzero(zone[tile.points])):
            scores = tile.scores(field.kernel, field.design, x, False)[0].astype(np.float32)
            for some in np.array_split(own, len(own) // 128 + 1):
                values = field.transform.straight(scores @ tile.basis[:, some] + tile.mean[some])
                values = (values * belief.factor[:, None].astype(np.float32)).reshape(parts, -1, len(some))
                best[tile.points[some]] = np.square(values[2:] - values[0]).sum(axis=1).argmax(axis=0)

    in_threads(fill, field.tiles)
    return best.reshape(risk.site.grid.shape)


def analyse(risks: list[RiskMap], base: int | None = None) -> Sensitivity:
    """For maps of one model, time and belief. `base` is the number of samples in A and in B."""
    belief, site = risks[0].query.belief, risks[0].site
    unknowns = list(belief.unknowns)
    if not unknowns:
        raise InputError("every input is fixed, so nothing is uncertain. Leave at least one a distribution.")
    parts = 2 + len(unknowns)
    tiles = sum(len(belief.model.fields[layer.fields[-1]].tiles) for layer in belief.model.layers.values())
    base = 2 ** int(np.clip(math.log2(WORK / parts / max(tiles, 1)), 9, 13)) if base is None else base
    if base < 64:
        raise InputError(f"{base} samples are too few for Sobol indices. Use at least 64; 1024 is usual.")
    check_limit("samples", base * parts, f"Each of the {base:,} asked for takes {parts}.")
    cubes, weights = crossed(belief, base), point_weights(site)
    whole, few = (belief.with_cube(some.reshape(-1, cubes.shape[2])) for some in (cubes, cubes[:, :MAP_BASE]))
    resampled = np.random.default_rng(0).multinomial(base, np.full(base, 1 / base), RESAMPLES) / base
    rows = []
    for risk in risks:
        outputs = _outputs(replace(risk.query, belief=whole), weights)
        values = np.column_stack(list(outputs.values())).reshape(parts, base, -1)
        found = indices(values)[:, 0]
        low, high = np.quantile(np.nan_to_num(indices(values, resampled)), (0.025, 0.975), axis=1)
        for at, (output, place) in enumerate(outputs):
            rows += [
                {"threshold": risk.threshold.name, "output": output, "place": place, "input": name}
                | {
                    f"{order}{end}": float(np.clip(table[kind, number, at], 0, 1))
                    for kind, order in enumerate(("first", "total"))
                    for end, table in (("", found), ("_low", low), ("_high", high))
                }
                for number, name in enumerate(unknowns)
                if np.isfinite(found[0, 0, at])
            ]
    warnings = [message for risk in risks for message in risk.warnings]
    if len(site.receptors) > MOST_PLACES:
        warnings.append(f"Indices are given for the first {MOST_PLACES} of {len(site.receptors):,} named places.")
    dominant = {risk.threshold.name: _dominant(risk, few, parts) for risk in risks}
    return Sensitivity(risks, unknowns, base, rows, dominant, list(dict.fromkeys(warnings)))
