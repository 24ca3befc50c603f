"""The particles of one run, and the tables that their kernel reads."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import warp as wp
from scipy.special import ndtri

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.cloud import CLOUD_AGES, MIXING
from surrogate.solver.device import pack, structs, upload
from surrogate.solver.drive import Drive, Motion
from surrogate.solver.mesh import ROW_EDGES, ROW_HEIGHTS, Mesh
from surrogate.solver.particles import CEILING, NORMAL_MASK, Air, Clock, Particle, Row, Stage, Step, advance
from surrogate.solver.sampling import AGES, blur_table, plume_size

CPU_BUNDLE = 128
FIRST_STEP, STEP_GROWTH = 0.05, 0.07  # s, and seconds per second of age


@functools.cache
def normal_table() -> np.ndarray:
    """Equally likely values with the normal's mean and variance; looking one up is far faster than Box–Muller."""
    values = ndtri((np.arange(NORMAL_MASK + 1) + 0.5) / (NORMAL_MASK + 1))
    return values / values.std()


def row_table(mesh: Mesh, layer: BoundaryLayer) -> np.ndarray:
    """(rows, 9) as `Row`."""
    faces, speed = mesh.faces, layer.speed(ROW_HEIGHTS)
    k = np.repeat(np.arange(len(faces) - 1), np.diff(mesh.rows))
    shape = speed / mesh.layer_means(speed)[k]
    part = shape * np.diff(ROW_EDGES) / np.diff(faces)[k]
    middles = np.r_[-faces[1] / 2, (faces[1:] + faces[:-1]) / 2, 2 * faces[-1]]
    offset = ROW_HEIGHTS - middles[k + 1]
    gap = np.where(offset < 0, middles[k], middles[k + 2]) - middles[k + 1]
    half_slope = 0.5 * np.diff(layer.variance(ROW_EDGES)) / np.diff(ROW_EDGES)
    turbulence = layer.variance(ROW_HEIGHTS), half_slope, layer.diffusivity(ROW_HEIGHTS)
    return np.column_stack(
        [k + 1, shape, np.cumsum(part) - part / 2 - k, offset / gap, np.sign(gap), 1 / gap, *turbulence]
    )


def new_particles(at: np.ndarray, birth: np.ndarray, mass: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Records of `Particle`, with velocities drawn from the turbulence."""
    records: Any = np.zeros(len(birth), Particle.numpy_dtype())  # type: ignore[attr-defined]
    records["at"], records["birth"], records["mass"] = at, birth, mass
    records["eddy"] = rng.standard_normal((len(birth), 3), np.float32)
    records["meander"] = rng.standard_normal((len(birth), 2), np.float32)
    records["random"] = rng.integers(0, 2**32, len(birth), np.uint32)
    return records


def longest_step(mesh: Mesh, layer: BoundaryLayer) -> float:
    """Seconds in which the wind at roof height crosses most of a cell."""
    speed = math.hypot(float(layer.speed(max(mesh.mean_roof, 10.0))), 2 * layer.sigma_v)
    return mesh.cells.size / speed


class Clouds(NamedTuple):
    """What `Drive` is made from."""

    downwind: np.ndarray
    motions: np.ndarray
    seats: np.ndarray


class Swarm:
    """`records` are of `Particle`, in order of birth."""

    def __init__(self, mesh: Mesh, records: np.ndarray, step_factor: float = 1.0) -> None:
        self.mesh, self.device, self.step_factor = mesh, mesh.device, step_factor
        self.births = np.minimum.accumulate(records["birth"][::-1])[::-1]  # of each and all after it
        self.particles = wp.array(records, Particle, device=self.device)
        bundle = CPU_BUNDLE if self.device.is_cpu else 1
        self.scratch = wp.zeros(bundle if self.device.is_cpu else len(records), Step, device=self.device)
        self.clock = pack(Clock, first_step=step_factor * FIRST_STEP, growth=step_factor * STEP_GROWTH, bundle=bundle)

    def set_weather(
        self, wind: Any, layer: BoundaryLayer, averaging_time: float, mixing: float = 1.0, clouds: Clouds | None = None
    ) -> None:
        """`wind` is a whole field, or one column that serves for all. `mixing` scales every diffusivity."""
        mesh, device = self.mesh, self.device
        ny, nx, nz = mesh.padded
        east = nz if wind.size > nz else 0
        meander, meander_time = layer.meander(averaging_time)
        width, height = plume_size(layer, averaging_time)
        drive = pack(Drive, active=0)
        if clouds:
            motions = structs(clouds.motions, Motion, device).reshape(clouds.motions.shape[:2])
            seats = upload(clouds.seats, wp.vec4, device)
            drive = pack(
                Drive,
                active=1,
                downwind=wp.vec2(*clouds.downwind),
                motions=motions,
                seats=seats,
                slope=mesh.cells.slope,
            )
            height = height * np.interp(
                AGES, CLOUD_AGES, clouds.motions[..., MIXING].min(axis=0)
            )  # a dense cloud stays low
        self.air = pack(
            Air,
            drive=drive,
            nx=nx - 2,
            ny=ny - 2,
            east=east,
            north=nx * east,
            over_cell=1 / mesh.cells.size,
            lid=min(layer.depth, CEILING),
            meander=meander,
            meander_time=meander_time * mixing,
            mixing=mixing,
            wind=wind,
            rows=structs(row_table(mesh, layer), Row, device),
            columns=mesh.columns,
            normals=upload(normal_table(), float, device),
        )
        blur = blur_table(width, height, mesh.cells.size)
        self.stages = structs(np.column_stack([AGES, blur]), Stage, device)
        self.clock.longest_step = self.step_factor * longest_step(mesh, layer)

    def advance(self, start: float, end: float, sampler: Any) -> None:
        clock = self.clock
        clock.start, clock.end, clock.born = float(start), float(end), int(np.searchsorted(self.births, end))
        arguments = [self.air, clock, self.stages, sampler, self.particles, self.scratch]
        wp.launch(advance, math.ceil(clock.born / clock.bundle), arguments, device=self.device)

    def known_to_be_gone(self) -> bool:
        """Whether all have left. A GPU is not asked: it would have to wait, and idle windows cost it little."""
        return self.device.is_cpu and self.clock.born == len(self.births) and self.particles.numpy()["mass"].max() < 0
