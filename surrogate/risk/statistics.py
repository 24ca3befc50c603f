"""Every output of a model as a distribution over the inputs: single figures, profiles, sections and maps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from surrogate.emulator.field import TrainedField, in_threads
from surrogate.emulator.tile import Tile
from surrogate.risk.belief import Belief
from surrogate.risk.consequences import cut_warnings
from surrogate.risk.query import ask_each
from surrogate.risk.spread import Spread, described
from surrogate.risk.totals import WAYS, point_weights, total
from surrogate.risk.zones import GOOD_R2
from surrogate.site.profiles import Line, Scalar, lines, read_off
from surrogate.study.probits import LEARNED

FIELD_SAMPLES = 2048  # for a whole map or section
MOST_PLACES, BINS, ROWS = 30, 30, 20_000


class Profile(NamedTuple):
    view: str
    line: Line
    spread: Spread


def _normals(count: int) -> np.ndarray:
    """(count, 1), for the surrogate's error in each sample. Without it, predictions would scatter less than runs do."""
    return np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count)).astype(np.float32)[:, None]


def pointwise(field: TrainedField, belief: Belief, scale: np.ndarray | float = 1.0) -> Spread:
    """At every point, of the field times `scale`."""
    x, factor = field.scaled(belief.x[:FIELD_SAMPLES]), belief.factor[:FIELD_SAMPLES, None].astype(np.float32)
    found = np.zeros((len(Spread._fields), field.size), np.float32)
    found[-1] = np.nan

    def fill(tile: Tile) -> None:
        scores, distance = (part.astype(np.float32) for part in tile.scores(field.kernel, field.design, x))
        errors = distance[:, None] * _normals(len(x))
        for own in np.array_split(np.arange(len(tile.points)), len(tile.points) // 256 + 1):
            learned = (tile.basis[:, own].T @ scores.T + tile.mean[own, None]).T
            learned += errors * tile.spread[own] * tile.level(learned)
            found[:, tile.points[own]] = Spread.of(field.transform.straight(learned) * (learned > 0) * factor)

    in_threads(fill, field.tiles)
    found[:-1] *= field.transform.scale * scale
    return Spread(*found)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Concentrations are in `unit`. Read `warnings` first."""

    belief: Belief
    unit: str
    scalars: list[Scalar]
    profiles: list[Profile]
    warnings: list[str]

    def _fields(self, kind: str, shape: tuple[int, int]) -> dict[str, Spread]:
        model, found = self.belief.model, {}
        for name, number in model.outputs.items():
            if name.startswith(kind):
                spread = pointwise(
                    model.fields[number], self.belief, model.arrays[name] * model.study.concentration_unit[1]
                )
                found[name.partition(": ")[2]] = Spread(*(part[: np.prod(shape)].reshape(shape) for part in spread))
        return found

    def sections(self) -> dict[str, Spread]:
        """Each part is (heights, distances), on `study.output.section.axes`."""
        study = self.belief.model.study
        section = study.output.section if study.views else None
        return self._fields("section", (len(section.axes[1]), len(section.axes[0]))) if section else {}

    def concentrations(self) -> dict[str, Spread]:
        """Maps at the study's `output.times`. Each part is (ny, nx)."""
        return self._fields("map", self.belief.model.site.grid.shape)

    def exposures(self) -> dict[str, Spread]:
        """Maps of exposure over each threshold, as a plain ratio. Each part is (ny, nx)."""
        model = self.belief.model
        grid, found = model.site.grid, {}
        for name, layer in model.layers.items():
            spread = pointwise(model.fields[layer.fields[-1]], self.belief)
            found[f"exposure over {name}"] = Spread(*(part[: grid.size].reshape(grid.shape) for part in spread))
        return found

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"output": own.name, "unit": own.unit, **described(own.values), "share_cut_short": float(np.mean(own.cut))}
            for own in self.scalars
        ]

    def summary(self) -> dict[str, Any]:
        """As JSON data."""
        outputs = self.rows()
        for row, own in zip(outputs, self.scalars, strict=True):
            counts, edges = np.histogram(own.values, BINS)
            row["histogram"] = {"edges": edges.tolist(), "counts": counts.tolist()}
        profiles = [
            {"output": f"{view} {line.name}", "unit": self.unit, f"{line.along}_m": line.axis.tolist()}
            | {key: values.tolist() for key, values in spread._asdict().items()}
            for view, line, spread in self.profiles
        ]
        found = {"samples": len(self.belief.x), "outputs": outputs, "profiles": profiles, "warnings": self.warnings}
        return self.belief.summary() | found

    def plot(self) -> Any:
        """The profiles with their bands, or else the histograms, as a Matplotlib figure."""
        from surrogate.report.notebook import draw_histograms, draw_profiles

        return (draw_profiles if self.profiles else draw_histograms)(self)

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_statistics

        return show_statistics(self)


def predicted(belief: Belief, output: str, points: np.ndarray | None = None) -> np.ndarray:
    """(samples, points) in kg/m³."""
    model = belief.model
    field, scale = model.fields[model.outputs[output]], model.arrays[output][slice(None) if points is None else points]
    normals, parts = _normals(len(belief.x)), []
    for rows in (slice(at, at + ROWS) for at in range(0, len(belief.x), ROWS)):
        mean, sigma = field.learned(belief.x[rows], points)
        parts.append(field.transform.inverse(mean + normals[rows] * sigma).astype(np.float32))
    return np.vstack(parts) * scale * belief.factor[:, None].astype(np.float32)


def _zone_scalars(belief: Belief, warnings: list[str]) -> list[Scalar]:
    site, found = belief.model.site, []
    places = site.receptors.names[:MOST_PLACES]
    for query in ask_each(belief):
        name = query.threshold.name
        totals = total(query, point_weights(site), deaths=name == LEARNED)
        warnings += [*query.warnings, *cut_warnings(name, totals)]
        if totals.reach is not None:
            found.append(Scalar(f"distance to {name}", "m", totals.reach, totals.cut))
        for label, unit, by_way in (
            (f"area above {name}", "m²", totals.area),
            (f"people above {name}", "people", totals.people),
            ("casualties", "people", totals.casualties),
        ):
            found += [
                Scalar(f"{label}, {WAYS[way]}", unit, values, totals.cut)
                for way, values in by_way.items()
                if way != "conservative"
            ]
        ratios = query.ratios(site.grid.size + np.arange(len(places)))
        found += [
            Scalar(f"exposure over {name} at {place}", "times", own)
            for place, own in zip(places, ratios.T, strict=True)
        ]
    return found


def gather(belief: Belief, zones: bool = True) -> Statistics:
    """Without `zones`, only the outputs that have no threshold."""
    model, warnings = belief.model, list(belief.warnings)
    study, places = model.study, model.site.receptors.names[:MOST_PLACES]
    (unit, scale), scalars, profiles = study.concentration_unit, [], []
    for view in study.views:
        if section := study.output.section:
            ends = np.cumsum([len(line.axis) for line in lines(section)])
            along = np.hsplit(predicted(belief, f"profiles: {view}"), ends[:-1])
            scalars += read_off(study, view, along)
            profiles += [
                Profile(view, line, Spread.of(scale * own)) for line, own in zip(lines(section), along, strict=True)
            ]
        if f"map: {view}" in model.outputs:
            values = scale * predicted(belief, f"map: {view}", model.site.grid.size + np.arange(len(places)))
            scalars += [Scalar(f"{view}, {place}", unit, own) for place, own in zip(places, values.T, strict=True)]
    warnings += [
        f"In {np.mean(own.cut):.0%} of the samples the {own.name} is beyond the section's end. Lengthen the section."
        for own in scalars
        if np.mean(own.cut) > 0.005
    ]
    for name, number in model.outputs.items():
        if (r2 := np.median(np.nan_to_num([tile.r2 for tile in model.fields[number].tiles] or [1]))) < GOOD_R2:
            warnings.append(f"The surrogate predicts poorly (R² {r2:.2f}) for the {name}. Use more runs or particles.")
    if model.layers and zones:
        scalars += _zone_scalars(belief, warnings)
    return Statistics(belief, unit, scalars, profiles, list(dict.fromkeys(warnings)))
