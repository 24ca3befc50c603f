"""From particle paths to mean concentration, on the map and at receptors.

Noise would inflate Cⁿ and peaks, so a particle counts over a volume that grows with its age, and so with
the plume: a deeper slab, on a coarser map. The volume stays a small fraction of the plume's own size.
Even and odd particles are summed apart, which lets `exposure` take out the noise that is left.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import warp as wp
from scipy import ndimage

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import pack, structs, upload
from surrogate.solver.mesh import Mesh
from surrogate.solver.section import Arcs
from surrogate.study.similarity import KARMAN, phi_heat

LEVELS = 4  # maps with cells 1, 2, 4 and 8 times the grid's
LEVEL_BLUR = np.array([1.04, 2.25, 4.55])  # σ of the blur that levels 1 to 3 cause, in cells
BLUR_SHARE = 0.2  # of σy: lowers a Gaussian peak by 2 %
SLAB_SHARE = 0.15  # of the plume's mean height
RECEPTOR_RADIUS, RECEPTOR_DEPTH = 0.02, 0.004  # of the distance from the nearest source
AGES = np.geomspace(1.0, 1e5, 72)  # s; further apart than time steps are, so a particle skips none


@wp.struct
class Probe:
    """A receptor's volume: a disc, weighted towards its centre."""

    x: float
    y: float
    over_radius_sq: float
    bottom: float
    top: float
    over_volume: float


@wp.struct
class Sampler:
    height: float
    levels: wp.array[wp.vec2i]  # where each starts in `sums`, and its width
    first_probe: int  # in `sums`
    probe_top: float
    lists: wp.array[int]  # per column, where its probes start in `members`
    members: wp.array[int]
    probes: wp.array[Probe]
    sums: wp.array[wp.vec3]  # kg s / m from even particles, from odd ones, and both times their age
    arcs: Arcs


@wp.func
def deposit(sampler: Sampler, at: wp.vec3, column: int, roof: float, blur: wp.vec2, amount: wp.vec3) -> None:
    """`at` is in cells across and metres up; `blur` holds the level and the slab's half depth."""
    top = sampler.height + blur[1]
    if at[2] < top:
        bottom = wp.max(sampler.height - blur[1], roof)
        if at[2] >= bottom and roof <= sampler.height:
            level = int(blur[0])
            place = sampler.levels[level]
            cell = place[0] + (int(at[1]) >> level) * place[1] + (int(at[0]) >> level)
            wp.atomic_add(sampler.sums, cell, amount * (1.0 / (top - bottom)))
    if at[2] < sampler.probe_top:
        for member in range(sampler.lists[column], sampler.lists[column + 1]):
            index = sampler.members[member]
            probe = sampler.probes[index]
            weight = 1.0 - wp.length_sq(wp.vec2(at[0] - probe.x, at[1] - probe.y)) * probe.over_radius_sq
            if weight > 0.0 and at[2] >= probe.bottom and at[2] < probe.top and at[2] >= roof:
                wp.atomic_add(sampler.sums, sampler.first_probe + index, amount * (weight * probe.over_volume))


def plume_size(layer: BoundaryLayer, averaging_time: float) -> tuple[np.ndarray, np.ndarray]:
    """σy (Taylor 1921) and mean height (Lagrangian similarity) of a passive plume from the ground, at AGES."""
    sigma, time = layer.meander(averaging_time)
    heights = np.geomspace(0.01, 0.5 * layer.depth, 60)
    slowness = phi_heat(heights * layer.inverse_length) / (KARMAN * layer.friction)
    height = np.interp(AGES, np.cumsum(slowness * np.diff(heights, prepend=0)), heights)
    variance = 2 * (sigma * time) ** 2 * (AGES / time + np.expm1(-AGES / time))
    return np.sqrt(variance + height**2), height


def blur_table(width: np.ndarray, height: np.ndarray, cell: float) -> np.ndarray:
    """(ages, 2): the level to count on, and the slab's half depth."""
    return np.column_stack(
        [np.searchsorted(LEVEL_BLUR * cell, BLUR_SHARE * width), np.maximum(SLAB_SHARE * height, 0.3)]
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a mesh is sampled. Points are the map's cells, row by row, and then the probes."""

    shapes: list[tuple[int, int]]
    offsets: list[int]  # of each level; the probes lie between the first two
    open_cells: Any  # per entry of the sums: how many of the map's cells in it are outdoors
    rings: list[tuple[np.ndarray, np.ndarray]]  # building cells from the walls inwards, and their outer neighbours
    members: dict[str, Any]  # of `Sampler`

    @property
    def points(self) -> int:
        return self.offsets[1]

    def sampler(self, device: Any, arcs: Any = None) -> Any:
        sums = wp.zeros(self.offsets[-1], wp.vec3, device=device)
        return pack(Sampler, **self.members, sums=sums, arcs=arcs or pack(Arcs, active=0))


def _rings(solid: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    depth = ndimage.distance_transform_cdt(solid, "taxicab")
    rings = []
    for ring in range(1, depth.max() + 1):
        j, i = np.nonzero(depth == ring)
        near = np.ravel_multi_index(([j - 1, j + 1, j, j], [i, i, i - 1, i + 1]), solid.shape, mode="clip")
        outer = depth.flat[near] < ring
        rings.append((j * solid.shape[1] + i, np.where(outer, near, np.where(outer, near, 0).max(axis=0))))
    return rings


def _probes(mesh: Mesh, xyz: np.ndarray) -> np.ndarray:
    """(probes, 6) as `Probe`. A point inside a building stands for the nearest air outdoors."""
    site, grid = mesh.site, mesh.site.grid
    xy, z = (xyz[:, :2] - (grid.x0, grid.y0)) / grid.cell, xyz[:, 2].copy()
    row, column = grid.index(xyz[:, 0], xyz[:, 1])
    indoors = z < 0.98 * site.buildings[row, column]
    if indoors.any():
        nearest = ndimage.distance_transform_edt(mesh.roofs > 0, return_distances=False, return_indices=True)
        near_row, near_column = nearest[:, row[indoors], column[indoors]]
        corner = np.column_stack([near_column, near_row])
        xy[indoors] = np.clip(xy[indoors], corner + 0.25, corner + 0.75)
        row[indoors], column[indoors] = near_row, near_column
    floor = mesh.roofs[row, column]
    z = np.where(z - site.buildings[row, column] < 1, z - site.buildings[row, column] + floor, z).clip(floor)
    distance = np.min([np.hypot(*(xyz[:, :2] - source).T) for source in site.sources], axis=0)
    radius = np.maximum(RECEPTOR_RADIUS * distance, max(0.5, 0.1 * mesh.mean_roof)) / grid.cell
    half = np.maximum(np.minimum(RECEPTOR_DEPTH * distance, np.maximum(z - floor, 0.001 * distance)), 0.25)
    half = np.maximum(half, 0.05 * mesh.mean_roof)
    bottom, top = np.maximum(z - half, floor), z + half
    spots = np.stack(np.meshgrid(*[np.linspace(-1, 1, 16)] * 2), axis=-1).reshape(-1, 2)
    weight = np.maximum(1 - (spots**2).sum(axis=1), 0)
    x, y = np.moveaxis(xy[:, None] + radius[:, None, None] * spots, -1, 0)
    roofs = np.pad(mesh.roofs, 1, constant_values=np.inf)[
        np.clip(np.floor(y) + 1, 0, grid.ny + 1).astype(int), np.clip(np.floor(x) + 1, 0, grid.nx + 1).astype(int)
    ]
    depth = np.maximum(top[:, None] - np.maximum(bottom[:, None], roofs), 0) @ weight / weight.sum()
    return np.column_stack([xy, radius**-2.0, bottom, top, 1 / (depth * math.pi / 2 * radius**2)])


def _probe_lists(probes: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """For each padded column, the probes that reach it."""
    ny, nx = shape
    columns = [np.zeros(0, int)]
    for x, y, over_radius_sq, *_ in probes:
        radius = over_radius_sq**-0.5
        i, j = (
            np.arange(max(int(at - radius), 0), min(int(at + radius), n - 1) + 1) + 1 for at, n in ((x, nx), (y, ny))
        )
        columns.append((j[:, None] * (nx + 2) + i).ravel())
    owners = np.repeat(np.arange(len(probes)), [len(reached) for reached in columns[1:]])
    flat = np.concatenate(columns)
    order = np.argsort(flat, kind="stable")
    return np.searchsorted(flat[order], np.arange((ny + 2) * (nx + 2) + 1)), owners[order]


def build_layout(mesh: Mesh, height: float, xyz: np.ndarray) -> Layout:
    grid, device = mesh.site.grid, mesh.device
    solid = mesh.roofs > height
    counts = [(~solid).astype(np.float32)]
    for _ in range(1, LEVELS):
        even = np.pad(counts[-1], [(0, n % 2) for n in counts[-1].shape])
        counts.append(even.reshape(len(even) // 2, 2, -1, 2).sum(axis=(1, 3)))
    pieces = [np.r_[counts[0].ravel(), np.ones(len(xyz))], *(count.ravel() for count in counts[1:])]
    offsets = np.cumsum([0, *map(len, pieces)]).tolist()
    probes = _probes(mesh, xyz) if len(xyz) else np.zeros((0, 6))
    lists, members = _probe_lists(probes, grid.shape)
    sampler = {
        "height": height,
        "levels": wp.array([(offsets[n], count.shape[1]) for n, count in enumerate(counts)], wp.vec2i, device=device),
        "first_probe": grid.size,
        "probe_top": float(probes[:, 4].max(initial=0)),
        "lists": upload(lists, int, device),
        "members": upload(members, int, device),
        "probes": structs(probes, Probe, device),
    }
    shapes = [(count.shape[0], count.shape[1]) for count in counts]
    return Layout(shapes, offsets, upload(np.concatenate(pieces), float, device), _rings(solid), sampler)
