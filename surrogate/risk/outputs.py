"""Trains the outputs that have no threshold: the section, its profiles, and maps of concentration at given times."""

from collections.abc import Callable, Iterator

import numpy as np

from surrogate.emulator.field import TrainedField
from surrogate.emulator.learning import Settings
from surrogate.emulator.tiles import split
from surrogate.emulator.training import Design, Mapper, in_batches, train_field
from surrogate.emulator.transform import Transform
from surrogate.ensemble.store import Runs
from surrogate.site.profiles import along_lines

RELATIVE = Transform("asinh", 0.3, True)  # for values over their point's scale
FAINTEST = 1e-4  # of the largest scale; no point is learned more finely
# A cell is left empty if no run brings it to the section's lowest level, and few to this share of it.
HARMLESS, SELDOM = 0.1, 0.05
FRINGE = 0.01  # of the centre line, the same for the section above and below it
LINE_TILE, SECTION_TILE = 16, 250
Trained = tuple[str, TrainedField, np.ndarray]  # its name, the field, and what that is multiplied by at each point


def _scale(means: np.ndarray) -> np.ndarray:
    return np.maximum(means, FAINTEST * means.max() or 1.0)


def train_outputs(
    runs: Runs, design: Design, factors: np.ndarray, settings: Settings, mapper: Mapper
) -> Iterator[Trained]:
    """Each point is learned relative to a scale of its own, so that the far field is as exact as the near."""
    section, grid = runs.study.output.section if runs.study.views else None, runs.site.grid

    def trained(
        tiles: list[np.ndarray], read: Callable[[np.ndarray], np.ndarray], scale: np.ndarray
    ) -> tuple[TrainedField, np.ndarray]:
        def relative(points: np.ndarray) -> np.ndarray:
            return read(points) / scale[points]

        batches = in_batches(tiles, len(runs), relative)
        return train_field(design, batches, len(scale), RELATIVE, settings, mapper=mapper), scale

    def from_array(tiles: list[np.ndarray], values: np.ndarray, scale: np.ndarray) -> tuple[TrainedField, np.ndarray]:
        reached = values.max(axis=0) > 0
        kept = [tile[reached[tile]] for tile in tiles if reached[tile].any()]
        return trained(kept, lambda points: values[:, points], scale)

    for view, (name, time) in runs.study.views.items():
        if section:
            values = np.array([runs.read_section(row, name)[time] for row in runs.rows]) / factors[:, None, None]
            profiles = along_lines(section, values)
            starts = np.cumsum([0, *(own.shape[1] for own in profiles)])
            tiles = [
                start + part
                for start, own in zip(starts, profiles, strict=False)
                for part in split(np.arange(own.shape[1])[:, None], LINE_TILE)
            ]
            scale = np.concatenate([_scale(own.mean(axis=0)) for own in profiles])
            yield f"profiles: {view}", *from_array(tiles, np.hstack(profiles), scale)
            mean = values.mean(axis=0)
            scale = np.maximum(mean, FRINGE * _scale(mean.max(axis=0))).ravel()
            tiles = split(np.indices(values.shape[1:]).reshape(2, -1).T, SECTION_TILE)
            yield f"section: {view}", *from_array(tiles, values.reshape(len(runs), -1), scale)
        if name == "concentration" and name in runs.fields:

            def read(points: np.ndarray | None, time: int = time) -> Iterator[np.ndarray]:
                for row, factor in zip(runs.rows, factors, strict=True):
                    yield runs.read(row, ["concentration"], time, points)["concentration"] / factor

            level = min(runs.study.section_levels.values(), default=0)
            mean, near = np.zeros((2, grid.size + len(runs.site.receptors)))
            for own, factor in zip(read(None), factors, strict=True):
                mean += own / len(runs)
                near += (own * factor > level) + (own * factor > HARMLESS * level) / (SELDOM * len(runs))
            cells = np.flatnonzero(near[: grid.size] >= 1)
            tiles = [cells[part] for part in split(np.column_stack(np.divmod(cells, grid.nx)), least=400)]
            tiles += [grid.size + part for part in split(runs.site.receptors.xyz)]
            yield (
                f"map: {view}",
                *trained(tiles, lambda points: np.array(list(read(points))), 10 * _scale(mean)),
            )  # near linear, for its noise
