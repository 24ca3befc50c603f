"""The solver's cells: the map grid, with layers at fixed heights above the ground.

Every 3-D array is flat, with one ghost cell on each side, and layers varying fastest.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import warp as wp
from scipy import ndimage

from surrogate.site.site import Site
from surrogate.solver.boundary_layer import MODEL_TOP
from surrogate.solver.device import pack, upload
from surrogate.study.limits import check_limit
from surrogate.study.similarity import wind_shape

# Profiles are tabulated in rows: row = int(ROW_SCALE √z). Layers begin and end on rows.
ROW_SCALE = 20.0
ROW_EDGES = (np.arange(round(ROW_SCALE * math.sqrt(MODEL_TOP)) + 1) / ROW_SCALE) ** 2
ROW_HEIGHTS = (ROW_EDGES[1:] + ROW_EDGES[:-1]) / 2
INNER_LAYER = 10.0  # m; the depth of the inner layer over a hill some hundreds of metres long


@wp.struct
class Cells:
    nx: int
    ny: int
    nz: int
    size: float
    ground: wp.array[int]  # per column: the first open layer, counted from 1
    slope: wp.array[wp.vec2]  # per column: of the terrain, across the west and south faces
    thickness: wp.array[float]  # per layer
    middle: wp.array[float]  # per layer
    over_gap: wp.array[float]  # per layer: 1 / distance to the middle of the layer below
    mobility: wp.array[float]  # per layer: how readily its air gives way to pressure


@wp.func
def column_of(cells: Cells, j: int, i: int) -> int:
    return j * (cells.nx + 2) + i


def layer_rows(first: float, cell: float, roofs: float) -> np.ndarray:
    """Rows at which layers meet. They thicken slowly among buildings, and fast above them."""
    rows = [0]
    thickness = first
    while ROW_EDGES[rows[-1]] + 1.5 * thickness < MODEL_TOP:
        rows.append(max(round(ROW_SCALE * math.sqrt(ROW_EDGES[rows[-1]] + thickness)), rows[-1] + 1))
        height = ROW_EDGES[rows[-1]]
        among = min(first + 0.1 * height, max(cell, 0.12 * height, first))
        thickness = among if height < 1.3 * roofs else 1.4 * thickness
    return np.array([*rows, len(ROW_EDGES) - 1])


@dataclass(frozen=True, eq=False)
class Mesh:
    """`faces` are the heights at which layers meet; `roofs` (ny, nx) are building heights moved to the nearest."""

    site: Site
    device: Any
    rows: np.ndarray
    roofs: np.ndarray
    mean_roof: float
    cells: Any
    columns: Any  # per column: roof height, highest roof within two cells, local building height

    @property
    def faces(self) -> np.ndarray:
        return ROW_EDGES[self.rows]

    @property
    def padded(self) -> tuple[int, int, int]:
        return self.site.grid.ny + 2, self.site.grid.nx + 2, len(self.rows) + 1

    def layer_means(self, profile: np.ndarray) -> np.ndarray:
        """Of a profile given at ROW_HEIGHTS."""
        return np.add.reduceat(profile * np.diff(ROW_EDGES), self.rows[:-1]) / np.diff(self.faces)


def first_layer(cell: float, stated: float | None) -> float:
    return stated or float(np.clip(cell / 4, 0.5, 2.5))


def default_rows(site: Site, stated_first: float | None = None) -> np.ndarray:
    built, first = site.buildings[site.buildings > 0], first_layer(site.grid.cell, stated_first)
    return layer_rows(first, site.grid.cell, max(float(np.quantile(built, 0.97)) if built.size else 0.0, 8.0))


def mobility(heights: np.ndarray, roughness: float) -> np.ndarray:
    """A pressure change δp alters the wind by δp / ρU, so slow air near the ground gives way most.

    Inside the inner layer friction takes over, and the change fades as the wind does (Jackson and Hunt 1975).
    """
    relative = wind_shape(heights, roughness, 0.0) / wind_shape(INNER_LAYER, roughness, 0.0)
    return np.minimum(relative, 1 / relative)


def build_mesh(site: Site, device: Any, rows: np.ndarray, roughness: float) -> Mesh:
    grid, faces = site.grid, ROW_EDGES[rows]
    check_limit("solver cells", grid.size * (1 if site.flat else len(rows) - 1), "Use a larger site.cell.")
    middles, thickness = (faces[1:] + faces[:-1]) / 2, np.diff(faces)
    blocked = np.searchsorted(middles[:-1], site.buildings)
    roofs = faces[blocked].astype(np.float32)
    mean_roof = float(roofs[roofs > 0].mean()) if roofs.any() else 0.0
    terrain = np.pad(site.terrain, 1, mode="edge")
    slope = np.stack([np.diff(terrain, axis=axis, prepend=0) / grid.cell for axis in (1, 0)], axis=-1)
    slope[:, 0, 0] = slope[0, :, 1] = 0
    cells = pack(
        Cells,
        nx=grid.nx,
        ny=grid.ny,
        nz=len(middles),
        size=grid.cell,
        ground=upload(np.pad(blocked, 1) + 1, int, device),
        slope=upload(slope, wp.vec2, device),
        thickness=upload(np.pad(thickness, 1, mode="edge"), float, device),
        middle=upload(np.pad(middles, 1, mode="edge"), float, device),
        mobility=upload(np.pad(mobility(middles, roughness), 1, mode="edge"), float, device),
        over_gap=upload(np.r_[0, 0, 1 / np.diff(middles), 2 / thickness[-1]], float, device),
    )
    local = np.zeros_like(roofs)
    if mean_roof:
        reach = 2 * mean_roof / grid.cell
        weight = ndimage.gaussian_filter((roofs > 0).astype(np.float32), reach)
        local = (ndimage.gaussian_filter(roofs, reach) + 1e-3 * mean_roof) / (weight + 1e-3)
    columns = np.stack([roofs, ndimage.maximum_filter(roofs, 5), local], axis=-1)
    return Mesh(
        site, device, rows, roofs, mean_roof, cells, upload(np.pad(columns, ((1, 1), (1, 1), (0, 0))), wp.vec3, device)
    )
