"""One multigrid V-cycle for the seven-point Poisson operator, used to precondition the wind's projection.

Layers are much thinner than cells are wide, so whole columns are solved at once (red, then black), and
only the two horizontal directions are coarsened.
"""

from typing import Any

import numpy as np
import warp as wp

from surrogate.solver.device import OPTIONS, pack, upload, zeros
from surrogate.solver.mesh import Cells, Mesh, column_of
from surrogate.solver.native import get, get4, put, put4

wp.set_module_options(OPTIONS)


@wp.struct
class Level:
    nx: int
    ny: int
    nz: int
    links: wp.array[wp.vec4]  # conductance of the west, south and bottom faces; 1 / pivot of the column solve
    x: wp.array[float]
    b: wp.array[float]


@wp.func
def start_of(level: Level, j: int, i: int) -> int:
    return (j * (level.nx + 2) + i) * (level.nz + 2)


@wp.kernel
def link_finest(cells: Cells, lift: float, level: Level) -> None:
    j, i = wp.tid()
    here = column_of(cells, j + 1, i + 1)
    c = here * (cells.nz + 2)
    west = wp.max(cells.ground[here], cells.ground[here - 1])
    south = wp.max(cells.ground[here], cells.ground[here - cells.nx - 2])
    steepness = float(0.0)
    if i < cells.nx and j < cells.ny:
        far = wp.vec2(cells.slope[here + 1][0], cells.slope[here + cells.nx + 2][1])
        steepness = 0.5 * (wp.length_sq(cells.slope[here]) + wp.length_sq(far))
    for k in range(1, cells.nz + 2):
        side = get(cells.mobility, k) * get(cells.thickness, k) / (cells.size * cells.size)
        below = wp.where(
            k > cells.ground[here], (lift + steepness) * get(cells.mobility, k) * get(cells.over_gap, k), 0.0
        )
        put4(level.links, c + k, wp.vec4(wp.where(k >= west, side, 0.0), wp.where(k >= south, side, 0.0), below, 0.0))


@wp.kernel
def link_coarser(fine: Level, coarse: Level, scale_x: wp.array[float], scale_y: wp.array[float]) -> None:
    """Sums the fine faces, and scales by the ratio of the distances between the cells that they join."""
    j, i = wp.tid()
    c = start_of(coarse, j + 1, i + 1)
    j0, i0 = wp.min(2 * j + 1, fine.ny + 1), wp.min(2 * i + 1, fine.nx + 1)
    for fj in range(j0, wp.min(j0 + 2, fine.ny + 2)):
        for fi in range(i0, wp.min(i0 + 2, fine.nx + 2)):
            share = wp.vec4(
                wp.where(fi == i0 and fj <= fine.ny, scale_x[i], 0.0),
                wp.where(fj == j0 and fi <= fine.nx, scale_y[j], 0.0),
                wp.where(fi <= fine.nx and fj <= fine.ny, 1.0, 0.0),
                0.0,
            )
            f = start_of(fine, fj, fi)
            for k in range(1, fine.nz + 2):
                put4(coarse.links, c + k, get4(coarse.links, c + k) + wp.cw_mul(share, get4(fine.links, f + k)))


@wp.kernel
def factorise(level: Level) -> None:
    j, i = wp.tid()
    c = start_of(level, j + 1, i + 1)
    east, north = level.nz + 2, (level.nx + 2) * (level.nz + 2)
    inverse = float(0.0)
    for n in range(c + 1, c + level.nz + 1):
        own = get4(level.links, n)
        diagonal = (
            own[0]
            + own[1]
            + own[2]
            + get4(level.links, n + east)[0]
            + get4(level.links, n + north)[1]
            + get4(level.links, n + 1)[2]
        )
        inverse = wp.where(diagonal > 0.0, 1.0 / (diagonal - own[2] * own[2] * inverse), 0.0)
        put4(level.links, n, wp.vec4(own[0], own[1], own[2], inverse))


@wp.func
def from_sides(level: Level, n: int, east: int, north: int) -> float:
    own = get4(level.links, n)
    along_x = own[0] * get(level.x, n - east) + get4(level.links, n + east)[0] * get(level.x, n + east)
    return along_x + own[1] * get(level.x, n - north) + get4(level.links, n + north)[1] * get(level.x, n + north)


@wp.kernel
def relax(level: Level, colour: int, from_zero: int) -> None:
    """Solves the columns of one colour exactly, by the Thomas algorithm."""
    j, half = wp.tid()
    i = 2 * half + ((j + colour) & 1)
    if i >= level.nx:
        return
    c = start_of(level, j + 1, i + 1)
    east, north = level.nz + 2, (level.nx + 2) * (level.nz + 2)
    carried = float(0.0)
    n = c + 1
    while n <= c + level.nz:
        own = get4(level.links, n)
        right = get(level.b, n)
        if from_zero == 0:
            right += from_sides(level, n, east, north)
        carried = right * own[3] + (own[2] * own[3]) * carried
        put(level.x, n, carried)
        n += 1
    n = c + level.nz - 1
    while n > c:
        carried = get(level.x, n) + (get4(level.links, n + 1)[2] * get4(level.links, n)[3]) * carried
        put(level.x, n, carried)
        n -= 1


@wp.kernel
def restrict(fine: Level, coarse: Level) -> None:
    """After one sweep from zero, the only residual is in red columns, and is what the black ones then added."""
    j, i = wp.tid()
    c = start_of(coarse, j + 1, i + 1)
    east, north = fine.nz + 2, (fine.nx + 2) * (fine.nz + 2)
    f = start_of(fine, 2 * j + 1, 2 * i + 1)
    both = 2 * j + 1 < fine.ny and 2 * i + 1 < fine.nx
    k = int(1)
    while k <= fine.nz:
        residual = from_sides(fine, f + k, east, north)
        if both:
            residual += from_sides(fine, f + east + north + k, east, north)
        put(coarse.b, c + k, residual)
        k += 1


@wp.kernel
def prolong(fine: Level, coarse: Level) -> None:
    """Corrects the red columns only: the black ones are solved afresh from them next."""
    j, half = wp.tid()
    i = 2 * half + (j & 1)
    if i < fine.nx:
        f, c = start_of(fine, j + 1, i + 1), start_of(coarse, j // 2 + 1, half + 1)
        k = int(1)
        while k <= fine.nz:
            put(fine.x, f + k, get(fine.x, f + k) + get(coarse.x, c + k))
            k += 1


def _coarsen(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges of cells merged in pairs, and for each new face the old distance across it over the new."""

    def gaps(of: np.ndarray) -> np.ndarray:
        return np.diff(np.r_[-0.5, (of[1:] + of[:-1]) / 2, of[-1] + 0.5])

    kept = np.unique(np.r_[0 : len(edges) : 2, len(edges) - 1])
    return edges[kept], gaps(edges)[kept] / gaps(edges[kept])


def build_levels(mesh: Mesh, lift: float) -> list[Any]:
    """`lift` is how much more readily the air moves up than sideways."""
    device, nz = mesh.device, mesh.cells.nz
    edges_x, edges_y = np.arange(mesh.cells.nx + 1.0), np.arange(mesh.cells.ny + 1.0)

    def allocate() -> Any:
        nx, ny = len(edges_x) - 1, len(edges_y) - 1
        size = (nx + 2) * (ny + 2) * (nz + 2)
        links, x, b = (zeros(size, dtype, device) for dtype in (wp.vec4, float, float))
        return pack(Level, nx=nx, ny=ny, nz=nz, links=links, x=x, b=b)

    levels = [allocate()]
    wp.launch(link_finest, (len(edges_y), len(edges_x)), [mesh.cells, lift, levels[0]], device=device)
    while max(len(edges_x), len(edges_y)) > 2:
        (edges_x, scale_x), (edges_y, scale_y) = _coarsen(edges_x), _coarsen(edges_y)
        levels.append(allocate())
        scales = [upload(scale, float, device) for scale in (scale_x, scale_y)]
        wp.launch(link_coarser, (len(edges_y), len(edges_x)), [*levels[-2:], *scales], device=device)
    for level in levels:
        wp.launch(factorise, (level.ny, level.nx), [level], device=device)
    return levels


def record_cycle(levels: list[Any], device: Any) -> list[Any]:
    """The launches that leave in levels[0].x an approximate solution for levels[0].b. The cycle is symmetric."""
    level = levels[0]
    halves = (level.ny, (level.nx + 1) // 2)

    def record(kernel: Any, shape: tuple[int, int], *arguments: Any) -> Any:
        return wp.launch(kernel, shape, list(arguments), device=device, record_cmd=True)

    first = record(relax, halves, level, 0, 1)
    if len(levels) == 1:
        return [first]
    red, black, coarse = record(relax, halves, level, 0, 0), record(relax, halves, level, 1, 0), levels[1]
    down, up = record(restrict, (coarse.ny, coarse.nx), level, coarse), record(prolong, halves, level, coarse)
    return [first, black, down, *record_cycle(levels[1:], device), up, black, red]
