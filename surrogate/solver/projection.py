"""The least change that makes a wind conserve mass (Sasaki 1958; Sherman 1978), over terrain-following layers.

A wind is one vec4 per cell: u on the west face, v on the south face, Ω on the bottom face, and the
building-made σ at the centre. Ω = w − u ∂h/∂x − v ∂h/∂y is the speed through a layer's sloping floor.
The change is the gradient of a potential, found by conjugate gradients with a multigrid preconditioner.
"""

from typing import Any

import warp as wp

from surrogate.solver.device import OPTIONS, zeros
from surrogate.solver.mesh import Cells, Mesh, column_of
from surrogate.solver.multigrid import build_levels, record_cycle
from surrogate.solver.native import get, get4, put, put4

wp.set_module_options(OPTIONS)

TOLERANCE = 1e-5  # of the residual, against the first
MAX_ITERATIONS = 400


@wp.func
def rise(cells: Cells, potential: wp.array[float], ground: int, c: int, k: int) -> float:
    """∂/∂z across the bottom face of layer k; zero where that face is solid."""
    return wp.where(k > ground, (get(potential, c + k) - get(potential, c + k - 1)) * get(cells.over_gap, k), 0.0)


@wp.kernel
def gradient(cells: Cells, lift: float, potential: wp.array[float], out: wp.array[wp.vec4]) -> None:
    """u, v and the true vertical w. Along a sloping layer, ∂/∂x loses the part that is due to climbing."""
    j, i = wp.tid()
    here = column_of(cells, j + 1, i + 1)
    c = here * (cells.nz + 2)
    w, s = c - (cells.nz + 2), c - (cells.nx + 2) * (cells.nz + 2)
    ground = cells.ground[here]
    ground_w = cells.ground[here - 1]
    ground_s = cells.ground[here - cells.nx - 2]
    slope, across = 0.25 * cells.slope[here], 1.0 / cells.size
    below = wp.vec3()
    k = int(ground)
    while k <= cells.nz:
        if k == ground:
            below = wp.vec3(0.0, rise(cells, potential, ground_w, w, k), rise(cells, potential, ground_s, s, k))
        above = wp.vec3(
            rise(cells, potential, ground, c, k + 1),
            rise(cells, potential, ground_w, w, k + 1),
            rise(cells, potential, ground_s, s, k + 1),
        )
        both = below + above
        u = (get(potential, c + k) - get(potential, w + k)) * across - slope[0] * (both[0] + both[1])
        v = (get(potential, c + k) - get(potential, s + k)) * across - slope[1] * (both[0] + both[2])
        put4(
            out,
            c + k,
            wp.vec4(wp.where(k >= ground_w, u, 0.0), wp.where(k >= ground_s, v, 0.0), lift * below[0], 0.0)
            * get(cells.mobility, k),
        )
        below = above
        k += 1
    put4(out, c + cells.nz + 1, wp.vec4(0.0, 0.0, lift * below[0] * get(cells.mobility, k), 0.0))


@wp.kernel
def converge(cells: Cells, wind: wp.array[wp.vec4], inflow: wp.array[float]) -> None:
    """Turns w into Ω in place, and gives each cell's net inflow per unit of ground area."""
    j, i = wp.tid()
    here = column_of(cells, j + 1, i + 1)
    c = here * (cells.nz + 2)
    e, n = c + cells.nz + 2, c + (cells.nx + 2) * (cells.nz + 2)
    near = cells.slope[here]
    far_x = cells.slope[here + 1][0]
    far_y = cells.slope[here + cells.nx + 2][1]
    climb_below, sides_below, through_below = float(0.0), float(0.0), float(0.0)
    k = int(cells.ground[here])
    while k < cells.nz + 2:
        own = get4(wind, c + k)
        east = get4(wind, e + k)[0]
        north = get4(wind, n + k)[1]
        climb = get(cells.thickness, k) * (near[0] * own[0] + far_x * east + near[1] * own[1] + far_y * north)
        through = float(0.0)
        if k > cells.ground[here]:
            through = own[2] - 0.25 * (climb + climb_below) * get(cells.over_gap, k)
            put(inflow, c + k - 1, sides_below + through_below - through)
        put4(wind, c + k, wp.vec4(own[0], own[1], through, own[3]))
        sides_below = (own[0] - east + own[1] - north) * get(cells.thickness, k) / cells.size
        climb_below, through_below = climb, through
        k += 1


@wp.kernel
def dot(cells: Cells, a: wp.array[float], b: wp.array[float], sums: wp.array[wp.float64], slot: int) -> None:
    j, i = wp.tid()
    c = column_of(cells, j + 1, i + 1) * (cells.nz + 2)
    total = float(0.0)
    n = c + 1
    while n <= c + cells.nz:
        total += get(a, n) * get(b, n)
        n += 1
    wp.atomic_add(sums, slot, wp.float64(total))


@wp.kernel
def combine(
    cells: Cells,
    target: wp.array[float],
    other: wp.array[float],
    sums: wp.array[wp.float64],
    ratio: wp.vec2i,
    use: wp.vec2,
) -> None:
    """With q the ratio of two sums: target += use[0] q other, or, if use[1] is set, target = q target + other."""
    j, i = wp.tid()
    c = column_of(cells, j + 1, i + 1) * (cells.nz + 2)
    q = float(0.0)
    if sums[ratio[1]] != wp.float64(0.0):
        q = float(sums[ratio[0]] / sums[ratio[1]])
    keep, add = wp.where(use[1] > 0.0, q, 1.0), wp.where(use[1] > 0.0, 1.0, use[0] * q)
    n = c + 1
    while n <= c + cells.nz:
        put(target, n, keep * get(target, n) + add * get(other, n))
        n += 1


@wp.kernel
def subtract(wind: wp.array[wp.vec4], change: wp.array[wp.vec4]) -> None:
    n = wp.tid()
    put4(wind, n, get4(wind, n) - change[n])


def project(mesh: Mesh, wind: Any, lift: float) -> int:
    """Makes `wind` (u, v, w, σ) divergence-free (u, v, Ω, σ) in place. Returns the iterations that it took."""
    cells, device = mesh.cells, mesh.device
    inside, with_far_faces = (cells.ny, cells.nx), (cells.ny + 1, cells.nx + 1)
    levels = build_levels(mesh, lift)
    cycle = record_cycle(levels, device)
    residual, guess = levels[0].b, levels[0].x
    potential, direction, image = (zeros(wind.size, float, device) for _ in range(3))
    change = zeros(wind.size, wp.vec4, device)
    sums = wp.zeros(2 * MAX_ITERATIONS + 4, wp.float64, device=device)  # step sizes never leave the device

    def launch(kernel: Any, *arguments: Any, shape: tuple[int, int] = inside) -> None:
        wp.launch(kernel, shape, [cells, *arguments], device=device)

    def apply(to: Any) -> None:
        launch(gradient, lift, to, change, shape=with_far_faces)
        launch(converge, change, image)

    launch(converge, wind, residual)
    for iteration in range(MAX_ITERATIONS):
        now = 2 * iteration + 2
        for step in cycle:
            step.launch()
        launch(dot, residual, guess, sums, now)
        if device.is_cpu or iteration % 4 == 0:
            known = sums.numpy()
            if known[now] <= TOLERANCE**2 * known[2]:
                break
        launch(combine, direction, guess, sums, wp.vec2i(now, now - 2), wp.vec2(0.0, 1.0))
        apply(direction)
        launch(dot, direction, image, sums, now + 1)
        launch(combine, potential, direction, sums, wp.vec2i(now, now + 1), wp.vec2(1.0, 0.0))
        launch(combine, residual, image, sums, wp.vec2i(now, now + 1), wp.vec2(-1.0, 0.0))
    else:
        raise ArithmeticError(
            f"the wind did not converge in {MAX_ITERATIONS} iterations. Look for spikes in the terrain."
        )
    apply(potential)
    wp.launch(subtract, wind.size, [wind, change], device=device)
    return iteration
