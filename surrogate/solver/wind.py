"""The wind of one weather period: solved directly, or blended from fields solved once for a whole campaign."""

import math
import os
import threading
import time
from collections import OrderedDict
from concurrent.futures import Future
from typing import Any

import numpy as np
import warp as wp

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import OPTIONS, upload, zeros
from surrogate.solver.mesh import ROW_HEIGHTS, Mesh
from surrogate.solver.projection import project
from surrogate.solver.rockle import Zones
from surrogate.study.similarity import wind_shape

wp.set_module_options(OPTIONS)

# The nodes never depend on the design, so a run is the same whichever others are run with it.
DIRECTION_STEP = 15.0  # degrees
STABILITY_NODES = np.array([-1.0, 0.0, 0.02, 0.25])  # 1/L in 1/m
FIT_HEIGHTS = np.geomspace(2, 100, 12)  # m; where a blend must match the approach profile
MEMORY_SHARE = 0.35  # of the device's memory, for solved fields


@wp.kernel
def blend(
    a: wp.array[wp.vec4],
    b: wp.array[wp.vec4],
    c: wp.array[wp.vec4],
    d: wp.array[wp.vec4],
    weights: wp.vec4,
    out: wp.array[wp.vec4],
) -> None:
    n = wp.tid()
    out[n] = weights[0] * a[n] + weights[1] * b[n] + weights[2] * c[n] + weights[3] * d[n]


def heading(bearing: float) -> np.ndarray:
    """The unit vector along a wind that comes from `bearing`, in degrees clockwise from +y."""
    return -np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])


def lift_of(inverse_length: float) -> float:
    """How readily air rises rather than turns aside: 1 when neutral or unstable, 0.1 when very stable."""
    return max(1 / (1 + 100 * max(inverse_length, 0)), 0.1)


def _stability_nodes(layer: BoundaryLayer) -> np.ndarray:
    upper = int(np.clip(np.searchsorted(STABILITY_NODES, layer.inverse_length), 1, len(STABILITY_NODES) - 1))
    return STABILITY_NODES[upper - 1 : upper + 1]


def node_count(periods: list[tuple[float, BoundaryLayer]]) -> int:
    """At most how many fields are solved to blend the winds of these bearings and layers."""
    steps = round(360 / DIRECTION_STEP)
    return len(
        {
            ((bearing // DIRECTION_STEP + side) % steps, inverse)
            for bearing, layer in periods
            for side in (0, 1)
            for inverse in _stability_nodes(layer)
        }
    )


def _memory(device: Any) -> float:
    if device.is_cuda:
        return float(device.total_memory)
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8e9


class Winds:
    """Wind fields for one mesh. Safe to share between threads; each node is solved once while memory lasts."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.uniform = mesh.site.flat
        self.zones = None if self.uniform else Zones(mesh)
        self.solves, self.seconds = 0, 0.0
        self.capacity = max(int(MEMORY_SHARE * _memory(mesh.device) / (16 * math.prod(mesh.padded))), 8)
        self._nodes: OrderedDict[tuple[float, float, float], Future[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def solve(self, bearing: float, profile: np.ndarray, lift: float) -> Any:
        """For an approach profile given at ROW_HEIGHTS. Over flat open ground the result is a single column."""
        speeds, along = self.mesh.layer_means(profile), heading(bearing)
        if self.zones is None:
            return upload(np.outer(np.pad(speeds, 1), [*along, 0, 0]), wp.vec4, self.mesh.device)
        started = time.perf_counter()
        wind = self.zones.first_guess(along, speeds)
        project(self.mesh, wind, lift)
        self.solves += 1
        self.seconds += time.perf_counter() - started
        return wind

    def direct(self, bearing: float, layer: BoundaryLayer) -> Any:
        return self.solve(bearing, layer.speed(ROW_HEIGHTS), lift_of(layer.inverse_length))

    def _node(self, key: tuple[float, float, float]) -> Future[Any]:
        """Solves the node unless another thread has begun to."""
        with self._lock:
            mine = key not in self._nodes
            node = self._nodes.setdefault(key, Future())
            self._nodes.move_to_end(key)
            if len(self._nodes) > self.capacity:
                self._nodes.popitem(last=False)
        if mine:
            bearing, inverse, roughness = key
            try:
                node.set_result(self.solve(bearing, wind_shape(ROW_HEIGHTS, roughness, inverse), lift_of(inverse)))
            except BaseException as error:
                node.set_exception(error)
                with self._lock:
                    self._nodes.pop(key, None)
        return node

    def blended(
        self, bearing: float, layer: BoundaryLayer, exact: tuple[bool, bool] = (False, False), out: Any = None
    ) -> Any:
        """A sum of four solved fields, so divergence-free as they are.

        `exact` says that the direction, or the stability, is the same in every run and needs no neighbours.
        """
        if self.uniform:
            return self.direct(bearing, layer)
        bearings, turns = [bearing % 360] * 2, np.array([1.0, 0.0])
        if not exact[0]:
            first = math.floor(bearing / DIRECTION_STEP) * DIRECTION_STEP
            bearings = [first % 360, (first + DIRECTION_STEP) % 360]
            # These weights add two unit vectors into a third, so the flow over terrain is exact.
            turns = np.sin(np.radians([first + DIRECTION_STEP - bearing, bearing - first]))
            turns /= math.sin(math.radians(DIRECTION_STEP))
        inverses = np.full(2, layer.inverse_length)
        if not exact[1]:
            inverses = _stability_nodes(layer)
        shapes = wind_shape(FIT_HEIGHTS[:, None], layer.roughness, inverses) / layer.speed(FIT_HEIGHTS)[:, None]
        mix = np.linalg.lstsq(shapes, np.ones(len(FIT_HEIGHTS)), rcond=1e-9)[0]
        weights = np.outer(turns, mix).ravel()
        keys = [(float(turn), float(inverse), layer.roughness) for turn in bearings for inverse in inverses]
        needed = np.abs(weights) > 1e-7 * np.abs(weights).max()
        nodes = [
            self._node(key if need else keys[np.abs(weights).argmax()]) for key, need in zip(keys, needed, strict=True)
        ]
        fields = [node.result() for node in nodes]
        out = zeros(fields[0].size, wp.vec4, self.mesh.device) if out is None else out
        wp.launch(blend, out.size, [*fields, wp.vec4(*(weights * needed)), out], device=self.mesh.device)
        return out


def wind_at(mesh: Mesh, wind: Any, xyz: np.ndarray) -> np.ndarray:
    """(points, 4): u, v, the true w and the building-made σ, interpolated between cell centres. z is above ground."""
    from scipy.ndimage import map_coordinates

    grid, faces = mesh.site.grid, mesh.faces
    field = np.broadcast_to(
        wind.numpy().reshape(-1, mesh.padded[2], 4), (math.prod(mesh.padded[:2]), mesh.padded[2], 4)
    )
    field = field.reshape(*mesh.padded, 4)
    i, j = (xyz[:, 0] - grid.x0) / grid.cell + 0.5, (xyz[:, 1] - grid.y0) / grid.cell + 0.5
    k = np.interp(np.log(xyz[:, 2]), np.log((faces[1:] + faces[:-1]) / 2), np.arange(1, len(faces)))
    k_face = np.interp(xyz[:, 2], faces, np.arange(1, len(faces) + 1))
    u, v, through, made = (
        map_coordinates(field[..., axis], at, order=1)
        for axis, at in enumerate(([j, i + 0.5, k], [j + 0.5, i, k], [j, i, k_face], [j, i, k]))
    )
    north, east = (map_coordinates(part, [j - 1, i - 1], order=1) for part in np.gradient(mesh.site.terrain, grid.cell))
    return np.column_stack([u, v, through + u * east + v * north, made])
