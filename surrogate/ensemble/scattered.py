"""Values at scattered points, shown on a grid."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from surrogate.site.grid import Grid
from surrogate.study.errors import InputError

MOST_CELLS = 250_000


def covering_grid(xy: np.ndarray) -> Grid:
    """Cells half as wide as the closer points are apart."""
    distinct = np.unique(xy, axis=0)
    size = np.ptp(distinct, axis=0)
    spacing = np.quantile(KDTree(distinct).query(distinct, 2)[0][:, 1], 0.25)
    cell = float(max(spacing / 2, math.sqrt(size.prod() / max(MOST_CELLS, 4 * len(xy)))))
    nx, ny = (np.ceil(size / cell) + 1).astype(int).tolist()
    return Grid(float(distinct[:, 0].min() - cell / 2), float(distinct[:, 1].min() - cell / 2), cell, nx, ny)


@dataclass(frozen=True)
class Scattered:
    """A cell takes the highest of the points in it, or else the nearest point. Beyond their hull nothing is known."""

    grid: Grid
    known: np.ndarray  # (ny, nx)
    nearest: np.ndarray  # for each cell
    cell_of: np.ndarray  # for each point

    @classmethod
    def of(cls, xy: np.ndarray, grid: Grid | None) -> "Scattered":
        hull = shapely.multipoints(xy).convex_hull
        if not hull.area:
            raise InputError("the points lie on one line, so they make no map. `FieldEmulator` can learn them.")
        grid = grid or covering_grid(xy)
        if not grid.contains(*xy.T).all():
            raise InputError(f"{(~grid.contains(*xy.T)).sum()} of the points lie outside the site's extent.")
        x, y = np.meshgrid(grid.x, grid.y)
        known = shapely.contains_xy(hull.buffer(0.75 * grid.cell), x, y)
        nearest = KDTree(xy).query(np.column_stack([x.ravel(), y.ravel()]))[1]
        return cls(grid, known, nearest, np.ravel_multi_index(grid.index(*xy.T), grid.shape))

    def paint(self, values: np.ndarray) -> np.ndarray:
        """From (times, points) to (times, ny, nx)."""
        cells = values[:, self.nearest]
        for layer, own in zip(cells, values, strict=True):
            np.fmax.at(layer, self.cell_of, own)
        return cells.reshape(-1, *self.grid.shape) * self.known
