"""From each window's counts to dose, toxic load and running means, at every point."""

from typing import Any

import numpy as np
import warp as wp

from surrogate.solver.device import OPTIONS, upload
from surrogate.solver.sampling import LEVELS, Layout

wp.set_module_options(OPTIONS)

LOAD, MEAN, AGE = 0, 1, 2
DERIVED = ("dose", "concentration", "dose_variance")  # not accumulated as such
# Cⁿ is summed in these units, so that it fits a float32 for any n in use.
LOAD_UNIT = 1e-3  # kg/m³


@wp.kernel
def refine(sums: wp.array[wp.vec3], open_cells: wp.array[float], coarse: wp.vec3i, fine: wp.vec3i) -> None:
    """Adds a coarse level to the next finer, bilinearly and over open ground only. Levels are (offset, ny, nx)."""
    j, i = wp.tid()
    j0, i0 = j // 2, i // 2
    j1, i1 = wp.clamp(j0 + 2 * (j & 1) - 1, 0, coarse[1] - 1), wp.clamp(i0 + 2 * (i & 1) - 1, 0, coarse[2] - 1)
    a, b = coarse[0] + j0 * coarse[2], coarse[0] + j1 * coarse[2]
    total = 9.0 * sums[a + i0] + 3.0 * (sums[a + i1] + sums[b + i0]) + sums[b + i1]
    if total[0] + total[1] > 0.0:
        n = fine[0] + j * fine[2] + i
        area = 9.0 * open_cells[a + i0] + 3.0 * (open_cells[a + i1] + open_cells[b + i0]) + open_cells[b + i1]
        sums[n] = sums[n] + total * (open_cells[n] / area)


@wp.kernel
def fold(
    sums: wp.array[wp.vec3],
    scale: wp.vec2,
    window: int,
    recipes: wp.array2d[wp.vec4],
    history: wp.array2d[float],
    fields: wp.array2d[float],
) -> None:
    """`scale` is 1 / cell area and the window's length; `history` is the dose at the start of each window."""
    point = wp.tid()
    counted = sums[point] * scale[0]
    added = counted[0] + counted[1]
    dose = history[window, point] + added
    history[window + 1, point] = dose
    if added <= 0.0:
        return
    for field in range(recipes.shape[1]):
        recipe = recipes[window, field]
        if int(recipe[0]) == LOAD:
            # The two halves' noise is independent, so their product is unbiased for C². To first order,
            # raising their agreement to n(n − 1)/2 does the same for Cⁿ.
            agreement = 4.0 * (counted[0] / added) * (counted[1] / added)
            level = added / (scale[1] * LOAD_UNIT)
            load = level * level * agreement
            if recipe[1] != 2.0:
                load = wp.pow(level, recipe[1]) * wp.pow(agreement, recipe[2])
            fields[field, point] = fields[field, point] + load * scale[1]
        elif int(recipe[0]) == MEAN:
            first = int(recipe[1])
            before = wp.lerp(history[first, point], history[first + 1, point], recipe[2])
            fields[field, point] = wp.max(fields[field, point], (dose - before) * recipe[3])
        else:
            fields[field, point] = fields[field, point] + counted[2]


def _recipes(name: str, edges: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """(windows, 4): what `fold` does for one field in each window."""
    kind, _, number = name.partition("_")
    if kind in ("load", "travel"):
        n = float(number) if kind == "load" else 1.0
        return np.tile([LOAD if kind == "load" else AGE, n, np.clip(n * (n - 1) / 2, 0, 3), 0], (len(edges) - 1, 1))
    # No mean is taken over less than a window: the concentration is known no more finely than that.
    span = 2 * resolution if kind == "peak" else np.maximum(float(number), np.diff(edges))
    place = np.interp(edges[1:] - span, edges, np.arange(len(edges)))
    first = np.minimum(np.floor(place), np.arange(len(edges) - 1))
    return np.column_stack([np.full(len(span), MEAN), first, place - first, 1 / span])


class Exposure:
    """Accumulates the named fields over windows with the given `edges`, all on the device."""

    def __init__(
        self, layout: Layout, names: list[str], edges: np.ndarray, resolution: np.ndarray, device: Any, arcs: Any = None
    ) -> None:
        self.layout, self.edges, self.device = layout, edges, device
        self.names = [name for name in names if name not in DERIVED]
        self.instants = "concentration" in names
        self.sampler = layout.sampler(device, arcs)
        recipes = np.stack([_recipes(name, edges, resolution) for name in self.names], axis=1)
        self.recipes = upload(recipes, wp.vec4, device).reshape(recipes.shape[:2])
        self.history = wp.empty((len(edges), layout.points), float, device=device)
        self.history[0].zero_()
        self.fields = wp.zeros((len(self.names), layout.points), float, device=device)
        self.folded = 0
        self.snapshots: list[tuple[int, Any]] = []
        levels = [wp.vec3i(offset, *shape) for offset, shape in zip(layout.offsets, layout.shapes, strict=False)]
        self.refinements = [
            wp.launch(
                refine,
                layout.shapes[n - 1],
                [self.sampler.sums, layout.open_cells, levels[n], levels[n - 1]],
                device=device,
                record_cmd=True,
            )
            for n in range(LEVELS - 1, 0, -1)
        ]

    def close_window(self, cell: float) -> None:
        for refinement in self.refinements:
            refinement.launch()
        scale = wp.vec2(cell**-2, self.edges[self.folded + 1] - self.edges[self.folded])
        arguments = [self.sampler.sums, scale, self.folded, self.recipes, self.history, self.fields]
        wp.launch(fold, self.layout.points, arguments, device=self.device)
        self.sampler.sums.zero_()
        self.folded += 1

    def snapshot(self) -> None:
        unchanged = self.snapshots and self.snapshots[-1][0] == self.folded
        self.snapshots.append(self.snapshots[-1] if unchanged else (self.folded, wp.clone(self.fields)))

    def collect(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """Each field as (snapshots, points) in SI. A building's cells take the worst of the air at the nearest
        walls.
        """
        result = {"dose": np.stack([self.history[window].numpy() for window, _ in self.snapshots])}
        if self.instants:  # a window that ended before its output time did so because no gas was left
            result["concentration"] = np.stack(
                [
                    (dose - self.history[window - 1].numpy())
                    * np.float32((self.edges[window] == time) / (time - self.edges[window - 1]))
                    for dose, (window, _), time in zip(result["dose"], self.snapshots, times, strict=True)
                ]
            )
        stacked = np.stack([fields.numpy() for _, fields in self.snapshots], axis=1)
        for name, values in zip(self.names, stacked, strict=True):
            kind, _, number = name.partition("_")
            result[name] = values
            if kind == "travel":
                result[name] = values / np.maximum(result["dose"], np.float32(1e-30))
            elif kind == "load":  # a float32 holds C³t down to a part per billion, but not higher powers
                wide = result[name].astype(float) if float(number) > 3 else result[name]
                result[name] = wide * LOAD_UNIT ** float(number)
        for values in result.values():
            for cells, neighbours in self.layout.rings:
                values[:, cells] = values.take(neighbours, axis=1).max(axis=1)
        return result
