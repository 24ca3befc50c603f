"""The first guess of the wind: the approach profile, changed in the zones round buildings (Röckle 1990).

Zones are found on the height raster, by looking up and down the wind from each column, so buildings may
have any shape. A building is a connected patch of built cells.
"""

import math
from typing import Any

import numpy as np
import warp as wp
from scipy import ndimage

from surrogate.solver.device import OPTIONS, pack, upload, zeros
from surrogate.solver.mesh import Cells, Mesh, column_of
from surrogate.solver.native import get, get4, put4

wp.set_module_options(OPTIONS)

WAKE_LENGTHS = 3.0  # the wake ends at this many cavity lengths (Kaplan and Dinar 1996)
DISPLACEMENT_HEIGHT, DISPLACEMENT_SPEED = 0.6, 0.4  # of the wall's height, and of the approach wind
# Röckle turns a canyon's vortex at the roof-level speed. Streets and wind tunnels show about a third of that,
# and the full speed flushes streets far too fast.
VORTEX_SPEED = 0.3
SHEAR_INTENSITY = 0.15  # σ over the speed difference across a mixing layer (Bell and Mehta 1990)
SHEAR_DEPTH = 0.2  # of the building height: how far that turbulence reaches past a zone's edge


@wp.struct
class Blocks:
    along: wp.vec2  # where the wind blows to
    reach: float  # m; no wake is longer
    speed: wp.array[float]  # per layer
    label: wp.array[int]  # per column
    survey: wp.array[wp.vec4]  # per column: roof height, distance to the nearest building, outward wall normal
    outline: wp.array[wp.vec3]  # per building: crosswind centre, width, length


@wp.func
def cavity_length(outline: wp.vec3, height: float) -> float:
    """Fackrell (1984)."""
    depth = wp.clamp(outline[2] / height, 0.3, 3.0)
    return 1.8 * outline[1] / (wp.pow(depth, 0.3) * (1.0 + 0.24 * outline[1] / height))


@wp.func
def narrowing(outline: wp.vec3, across: float) -> float:
    """Zones are ellipses in plan: 1 on the building's axis, 0 at its sides."""
    offset = 2.0 * (across - outline[0]) / outline[1]
    return wp.sqrt(wp.max(1.0 - offset * offset, 0.0))


@wp.func
def next_wall(cells: Cells, blocks: Blocks, origin: wp.vec2, heading: wp.vec2, span: wp.vec2, above: float) -> wp.vec2i:
    """The first column higher than `above` between two distances, in thirds of a cell, and its distance; or -1."""
    step = int(span[0])
    while float(step) < span[1]:
        at = origin + heading * (float(step) / 3.0)
        if at[0] < 0.0 or at[1] < 0.0 or at[0] >= float(cells.nx) or at[1] >= float(cells.ny):
            break
        column = column_of(cells, int(at[1]) + 1, int(at[0]) + 1)
        survey = get4(blocks.survey, column)
        if survey[0] > above:
            return wp.vec2i(column, step)
        step += wp.max(int(3.0 * (survey[1] - 1.5)), 1)
    return wp.vec2i(-1, 0)


@wp.kernel
def mark_zones(cells: Cells, blocks: Blocks, guess: wp.array[wp.vec4]) -> None:
    """Cell-centre u, v, w, and the square of the speed that the zone takes from the flow."""
    j, i = wp.tid()
    here = column_of(cells, j, i)
    c = here * (cells.nz + 2)
    ground = cells.ground[here]
    along = blocks.along
    for k in range(1, cells.nz + 1):
        wind = wp.where(k < ground, 0.0, get(blocks.speed, k))
        lost = wp.where(k < ground, get(blocks.speed, ground - 1), 0.0)
        put4(guess, c + k, wp.vec4(wind * along[0], wind * along[1], 0.0, lost * lost))
    origin = wp.vec2(float(i) - 0.5, float(j) - 0.5)
    across = (origin[1] * along[0] - origin[0] * along[1]) * cells.size
    roof = get4(blocks.survey, here)[0]
    third = cells.size / 3.0

    ahead = next_wall(cells, blocks, origin, along, wp.vec2(1.0, blocks.reach / WAKE_LENGTHS / third), roof)
    to_ahead = (float(ahead[1]) - 0.5) * third
    if ahead[0] >= 0:
        height = get4(blocks.survey, ahead[0])[0]
        outline = blocks.outline[blocks.label[ahead[0]]]
        length = 2.0 * outline[1] / (1.0 + 0.8 * outline[1] / height) * narrowing(outline, across)
        for k in range(ground, cells.ground[ahead[0]]):
            up = get(cells.middle, k) / (DISPLACEMENT_HEIGHT * height)
            if to_ahead * to_ahead < length * length * (1.0 - up * up):
                wind = DISPLACEMENT_SPEED * get(blocks.speed, k)
                lost = get(blocks.speed, k) - wind
                put4(guess, c + k, wp.vec4(wind * along[0], wind * along[1], 0.0, lost * lost))

    nearest = next_wall(cells, blocks, origin, -along, wp.vec2(1.0, blocks.reach / third), roof)
    wall = wp.vec2i(nearest[0], nearest[1])
    while wall[0] >= 0:  # each taller wall further upwind casts its own wake; the slowest wind wins
        height = get4(blocks.survey, wall[0])[0]
        outline = blocks.outline[blocks.label[wall[0]]]
        distance = (float(wall[1]) - 0.5) * third
        at_roof = get(blocks.speed, cells.ground[wall[0]])
        length = cavity_length(outline, height) * narrowing(outline, across)
        for k in range(ground, cells.ground[wall[0]]):
            up = get(cells.middle, k) / height
            share = distance / (length * wp.sqrt(1.0 - up * up) + 1e-6)
            if share < WAKE_LENGTHS:
                deficit = wp.min(1.0 / (share * wp.sqrt(share)), 1.0)
                wind = get(blocks.speed, k) * (1.0 - deficit)
                if share < 1.0:
                    wind = -at_roof * (1.0 - share) * (1.0 - share)
                old = get4(guess, c + k)
                wind = wp.min(wind, old[0] * along[0] + old[1] * along[1])
                lost = at_roof * deficit
                put4(guess, c + k, wp.vec4(wind * along[0], wind * along[1], 0.0, wp.max(old[3], lost * lost)))
        wall = next_wall(cells, blocks, origin, -along, wp.vec2(float(wall[1]), blocks.reach / third), height)

    if nearest[0] >= 0 and ahead[0] >= 0:
        upwind = get4(blocks.survey, nearest[0])
        behind = (float(nearest[1]) - 0.5) * third
        street = behind + to_ahead
        if street < cavity_length(blocks.outline[blocks.label[nearest[0]]], upwind[0]):  # the flow skims over
            top = wp.min(cells.ground[nearest[0]], cells.ground[ahead[0]])
            at_roof = get(blocks.speed, top)
            normal = wp.vec2(upwind[2], upwind[3])
            if wp.dot(normal, along) < 0.1:
                normal = along
            crossing = wp.dot(normal, along)
            place = 2.0 * behind / street
            vortex = -VORTEX_SPEED * at_roof * crossing * place * (2.0 - place)
            lifted = 0.5 * VORTEX_SPEED * at_roof * crossing * (1.0 - place) * wp.abs(1.0 - place)
            for k in range(ground, top):
                flow = normal * vortex + (along - normal * crossing) * get(blocks.speed, k)
                put4(guess, c + k, wp.vec4(flow[0], flow[1], lifted, at_roof * at_roof))


@wp.kernel
def spread_shear(cells: Cells, weights: wp.array[wp.vec2], old: wp.array[wp.vec4], out: wp.array[wp.vec4]) -> None:
    """One step of diffusion of the last component."""
    j, i = wp.tid()
    c = column_of(cells, j + 1, i + 1) * (cells.nz + 2)
    east, north = cells.nz + 2, (cells.nx + 2) * (cells.nz + 2)
    k = int(1)
    while k <= cells.nz:
        n = c + k
        own = get4(old, n)[3]
        beside = (
            get4(old, n - east)[3]
            + get4(old, n + east)[3]
            + get4(old, n - north)[3]
            + get4(old, n + north)[3]
            - 4.0 * own
        )
        stacked = get4(old, c + wp.max(k - 1, 1))[3] + get4(old, n + 1)[3] - 2.0 * own
        kept = get4(old, n)
        put4(out, n, wp.vec4(kept[0], kept[1], kept[2], own + weights[k][0] * beside + weights[k][1] * stacked))
        k += 1


@wp.kernel
def to_faces(cells: Cells, guess: wp.array[wp.vec4], wind: wp.array[wp.vec4]) -> None:
    j, i = wp.tid()
    here = column_of(cells, j + 1, i + 1)
    c = here * (cells.nz + 2)
    east, north = cells.nz + 2, (cells.nx + 2) * (cells.nz + 2)
    ground = cells.ground[here]
    west, south = wp.max(ground, cells.ground[here - 1]), wp.max(ground, cells.ground[here - cells.nx - 2])
    k = int(1)
    while k <= cells.nz:
        own = get4(guess, c + k)
        put4(
            wind,
            c + k,
            wp.vec4(
                wp.where(k >= west, 0.5 * (own[0] + get4(guess, c + k - east)[0]), 0.0),
                wp.where(k >= south, 0.5 * (own[1] + get4(guess, c + k - north)[1]), 0.0),
                wp.where(k > ground, 0.5 * (own[2] + get4(guess, c + k - 1)[2]), 0.0),
                SHEAR_INTENSITY * wp.sqrt(wp.max(own[3], 0.0)),
            ),
        )
        k += 1
    wind[c][3] = get4(wind, c + 1)[3]


class Zones:
    """What the zones need to know of a site's buildings, whatever the wind."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        roofs = np.pad(mesh.roofs, 1)
        label, self.count = ndimage.label(roofs > 0)
        distance = ndimage.distance_transform_edt(roofs == 0) if self.count else np.full(roofs.shape, 1e6)
        normal = -np.stack([ndimage.gaussian_filter(roofs, 1.0, order=order) for order in ((0, 1), (1, 0))], axis=-1)
        normal /= np.maximum(np.linalg.norm(normal, axis=-1, keepdims=True), 1e-6)
        self.label = upload(label, int, mesh.device)
        self.survey = upload(np.dstack([roofs, distance, normal]), wp.vec4, mesh.device)
        rows, columns = np.nonzero(label)
        order = np.argsort(label[rows, columns], kind="stable")
        self.xy = (np.column_stack([columns, rows])[order] - 0.5) * mesh.cells.size
        self.starts = np.searchsorted(label[rows, columns][order], np.arange(1, self.count + 1))
        self.heights = np.maximum.reduceat(roofs[rows, columns][order], self.starts) if self.count else np.zeros(0)

    def _outlines(self, along: np.ndarray) -> tuple[np.ndarray, float]:
        """(buildings + 1, 3) as `Blocks.outline`, and a bound on the length of their wakes."""
        if not self.count:
            return np.ones((1, 3)), 0.0
        across, cell = self.xy @ (-along[1], along[0]), self.mesh.cells.size
        low, high = np.minimum.reduceat(across, self.starts), np.maximum.reduceat(across, self.starts)
        width = high - low + cell
        length = np.diff(self.starts, append=len(across)) * cell**2 / width
        longest = 1.8 * width / (0.3**0.3 * (1 + 0.24 * width / self.heights))
        return np.vstack([np.ones(3), np.column_stack([(low + high) / 2, width, length])]), WAKE_LENGTHS * longest.max()

    def first_guess(self, along: np.ndarray, speeds: np.ndarray) -> Any:
        """The wind before projection, for a unit vector `along` it and the approach speed in each layer."""
        mesh, cells, device = self.mesh, self.mesh.cells, self.mesh.device
        outlines, reach = self._outlines(along)
        blocks = pack(
            Blocks,
            along=wp.vec2(*along),
            reach=float(reach),
            speed=upload(np.pad(speeds, 1), float, device),
            label=self.label,
            survey=self.survey,
            outline=upload(outlines, wp.vec3, device),
        )
        guess, wind = (zeros(math.prod(mesh.padded), wp.vec4, device) for _ in range(2))
        wp.launch(mark_zones, mesh.padded[:2], [cells, blocks, guess], device=device)
        if self.count:
            variance = (SHEAR_DEPTH * mesh.mean_roof) ** 2
            sizes = np.column_stack(np.broadcast_arrays(cells.size, np.pad(np.diff(mesh.faces), 1, mode="edge")))
            finest = sizes[np.searchsorted(mesh.faces, mesh.mean_roof)].min()
            pairs = int(np.clip(math.ceil(1.5 * variance / finest**2), 1, 10))
            weights = upload(np.minimum(variance / (4 * pairs * sizes**2), 1 / 6), wp.vec2, device)
            for old, new in [(guess, wind), (wind, guess)] * pairs:
                wp.launch(spread_shear, (cells.ny, cells.nx), [cells, weights, old, new], device=device)
        wp.launch(to_faces, (cells.ny + 1, cells.nx + 1), [cells, guess, wind], device=device)
        return wind
