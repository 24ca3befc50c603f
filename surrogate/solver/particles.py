"""The Langevin particle model (Thomson 1987), for Gaussian turbulence that varies in space.

Turbulent velocity is kept as a multiple ξ of the local σ. Then dξ = (∇σ − ξ/T) dt + √(2/T) dW is well mixed
in any divergence-free wind. The time step depends on a particle's age and never on its place, and ξ is
advanced by the Crank–Nicolson rule, so that holds, with the right diffusivity, even where T is below the step.

Positions are in cells across, and in metres above the ground.
"""

import warp as wp

from surrogate.solver.boundary_layer import MODEL_TOP
from surrogate.solver.device import OPTIONS
from surrogate.solver.drive import Drive, driven
from surrogate.solver.mesh import ROW_SCALE
from surrogate.solver.native import get, get3, get4, least, most, prefetch
from surrogate.solver.sampling import AGES, Sampler, deposit
from surrogate.solver.section import tally

wp.set_module_options(OPTIONS)

BUILDING_EDDY = 0.3  # mixing length of building-made turbulence, over the local building height
CEILING = MODEL_TOP - 1.0
NORMAL_BITS = 10
NORMAL_MASK = (1 << NORMAL_BITS) - 1
LAST_AGE = len(AGES) - 1


@wp.struct
class Row:
    """The boundary layer at one height."""

    layer: float
    shape: float  # the approach wind over its mean in the layer
    climbed: float  # the integral of `shape` from the layer's floor: 0 to 1
    offset: float  # from the layer's middle, over the distance to the nearer neighbour's
    side: float  # 1 if that neighbour is above, -1 if below
    over_gap: float  # side / that distance
    variance: float
    half_slope: float  # σ ∂σ/∂z
    diffusivity: float


@wp.struct
class Air:
    """One weather period over the site."""

    nx: int
    ny: int
    east: int  # strides in `wind`; zero where one column serves for all
    north: int
    over_cell: float
    lid: float
    meander: float
    meander_time: float
    mixing: float  # the study's diffusivity factor
    wind: wp.array[wp.vec4]
    rows: wp.array[Row]
    columns: wp.array[wp.vec3]
    normals: wp.array[float]
    drive: Drive


@wp.struct
class Clock:
    start: float
    end: float
    first_step: float
    growth: float  # of the step, per second of age
    longest_step: float
    born: int  # particles released so far
    bundle: int


@wp.struct
class Particle:
    at: wp.vec3
    eddy: wp.vec3
    meander: wp.vec2
    birth: float
    mass: float  # kg; negative once the particle has left
    random: wp.uint32
    stage: int  # its age's place in AGES
    steps: int


@wp.struct
class Stage:
    """What depends on a particle's age alone."""

    until: float
    blur: wp.vec2


@wp.struct
class Local:
    """The air at a particle."""

    wind: wp.vec3
    variance: float
    half_slope: wp.vec3  # σ ∇σ
    diffusivity: float
    clearance: float  # above this, nothing solid is within two cells


@wp.struct
class Step:
    """A particle's step in progress."""

    index: int
    row: int
    age: float
    dt: float
    over_step: float  # 1 / the last step; 0 for the first
    earlier: wp.vec3  # the wind at the last step
    move: wp.vec3
    lid: float
    local: Local


@wp.func
def inside(air: Air, at: wp.vec3) -> bool:
    return least(at[0], at[1]) >= 0.0 and at[0] < float(air.nx) and at[1] < float(air.ny)


@wp.func
def roof_at(air: Air, x: float, y: float) -> float:
    i, j = wp.clamp(int(x + 1.0), 0, air.nx + 1), wp.clamp(int(y + 1.0), 0, air.ny + 1)
    return get3(air.columns, j * (air.nx + 2) + i)[0]


@wp.func
def bounce(z: float, floor: float, ceiling: float) -> wp.vec2:
    """The height after reflection, and the factor on the vertical velocity."""
    if z < floor:
        return wp.vec2(least(2.0 * floor - z, ceiling), -1.0)
    if z > ceiling:
        return wp.vec2(most(2.0 * ceiling - z, floor), -1.0)
    return wp.vec2(z, 1.0)


@wp.func
def mirror(old: float, new: float) -> float:
    """`new`, reflected in the face of the cell that holds `old`."""
    low = wp.floor(old)
    return wp.clamp(2.0 * (low + wp.where(new > old, 1.0, 0.0)) - new, low + 0.002, low + 0.998)


@wp.func
def move_among_walls(air: Air, start: wp.vec3, move: wp.vec3, lid: float) -> tuple[wp.vec3, wp.vec3]:
    """One axis at a time, and at most one cell at a time, so that no wall is jumped. Returns place and flips."""
    parts = int(most(wp.abs(move[0]), wp.abs(move[1]))) + 1
    part = move / float(parts)
    floor = wp.where(start[2] > lid, lid + 0.01, 0.0)
    ceiling = wp.where(start[2] > lid, CEILING, lid)
    x = start[0]
    y = start[1]
    z = start[2]
    flips = wp.vec3(1.0)
    while parts > 0:
        parts -= 1
        to = x + flips[0] * part[0]
        if roof_at(air, to, y) > z:
            to = mirror(x, to)
            flips[0] = -flips[0]
        x = to
        to = y + flips[1] * part[1]
        if roof_at(air, x, to) > z:
            to = mirror(y, to)
            flips[1] = -flips[1]
        y = to
        bounced = bounce(z + flips[2] * part[2], most(roof_at(air, x, y), floor), ceiling)
        z = bounced[0]
        flips[2] = flips[2] * bounced[1]
    return wp.vec3(x, y, z), flips


@wp.func
def normal(air: Air, bits: wp.uint32, which: int) -> float:
    return get(air.normals, int(bits >> wp.uint32(which * NORMAL_BITS)) & NORMAL_MASK)


@wp.func
def moment(random: wp.uint32) -> float:
    """A share of the step. A particle is counted at a random moment, which is unbiased however long the step is."""
    return (float(random >> wp.uint32(2 * NORMAL_BITS)) + 0.5) / 4096.0


@wp.func
def langevin(half_step: float, time: float) -> wp.vec3:
    """The weights of the old velocity, of the drift, and of the noise. Only the ratio dt/2 : T matters."""
    return wp.vec3(time - half_step, time, 2.0 * wp.sqrt(time * half_step)) * (1.0 / (time + half_step))


@wp.func
def approach(air: Air, at: wp.vec3) -> int:
    """The row of a place. Also asks for its wind, which is seldom in a CPU's cache, ahead of `sense`."""
    row = int(ROW_SCALE * wp.sqrt(at[2]))
    n = (int(at[1]) + 1) * air.north + (int(at[0]) + 1) * air.east + int(air.rows[row].layer)
    prefetch(air.wind, n - 1)
    prefetch(air.wind, n + 1)
    prefetch(air.wind, n + air.east)
    prefetch(air.wind, n - air.east)
    prefetch(air.wind, n + air.north)
    prefetch(air.wind, n - air.north)
    return row


@wp.func
def sense(air: Air, at: wp.vec3, row: Row) -> Local:
    """Each wind component is linear between its own two faces, so the flow stays divergence-free.

    Building-made turbulence is linear between cell centres.
    """
    i, j = int(at[0]), int(at[1])
    fx, fy = at[0] - float(i), at[1] - float(j)
    n = (j + 1) * air.north + (i + 1) * air.east + int(row.layer)
    own = get4(air.wind, n)
    column = get3(air.columns, (j + 1) * (air.nx + 2) + i + 1)
    side_x, side_y = 2 * int(2.0 * fx) - 1, 2 * int(2.0 * fy) - 1
    along_x = (get4(air.wind, n + side_x * air.east)[3] - own[3]) * float(side_x)
    along_y = (get4(air.wind, n + side_y * air.north)[3] - own[3]) * float(side_y)
    along_z = get4(air.wind, n + int(row.side))[3] - own[3]
    made = most(own[3] + along_x * (fx - 0.5) + along_y * (fy - 0.5) + along_z * row.offset, 0.0)
    return Local(  # type: ignore[call-arg]
        wp.vec3(
            (own[0] + (get4(air.wind, n + air.east)[0] - own[0]) * fx) * row.shape,
            (own[1] + (get4(air.wind, n + air.north)[1] - own[1]) * fy) * row.shape,
            own[2] + (get4(air.wind, n + 1)[2] - own[2]) * row.climbed,
        ),
        row.variance + made * made,
        wp.vec3(
            made * along_x * air.over_cell,
            made * along_y * air.over_cell,
            made * along_z * row.over_gap + row.half_slope,
        ),
        air.mixing * (row.diffusivity + made * BUILDING_EDDY * column[2]),
        column[1],
    )


@wp.kernel
def advance(
    air: Air,
    clock: Clock,
    stages: wp.array[Stage],
    sampler: Sampler,
    particles: wp.array[Particle],
    scratch: wp.array[Step],
) -> None:
    """Carries a bundle of particles through one window of time, counting them as they go.

    Each step depends on the last, so a CPU core would mostly wait on one particle. Doing each part of the
    step for a whole bundle in turn keeps it busy. On a GPU a bundle is one particle.
    """
    first = wp.tid() * clock.bundle
    base = wp.where(clock.bundle > 1, 0, first)
    end = int(base)
    for index in range(first, wp.min(first + clock.bundle, clock.born)):
        if particles[index].mass >= 0.0 and particles[index].birth < clock.end:
            scratch[end].index = index
            scratch[end].age = most(clock.start - particles[index].birth, 0.0)
            scratch[end].row = approach(air, particles[index].at)
            scratch[end].lid = air.lid
            scratch[end].over_step = 0.0
            scratch[end].earlier = wp.vec3()
            end += 1
    while end > base:
        n = int(base)
        while n < end:
            scratch[n].local = sense(air, particles[scratch[n].index].at, air.rows[scratch[n].row])
            n += 1

        n = int(base)
        while n < end:
            step = scratch[n]
            local = step.local
            p = particles[step.index]
            dt = least(
                least(clock.first_step + clock.growth * step.age, clock.longest_step), clock.end - p.birth - step.age
            )
            sigma = wp.sqrt(local.variance)
            slope = local.half_slope * (dt / sigma)
            random = p.random
            bits = wp.randu(random)
            weights = langevin(0.5 * dt * local.variance, local.diffusivity)
            noise = wp.vec3(normal(air, bits, 0), normal(air, bits, 1), normal(air, bits, 2))
            eddy = weights[0] * p.eddy + weights[1] * slope + weights[2] * noise
            bits = wp.randu(random)
            weights = langevin(0.5 * dt, air.meander_time)
            meander = weights[0] * p.meander + weights[2] * wp.vec2(normal(air, bits, 0), normal(air, bits, 1))
            # The wind (by Adams–Bashforth) and σ are both taken halfway along the step.
            velocity = local.wind + (local.wind - step.earlier) * (0.5 * dt * step.over_step)
            velocity += sigma * wp.cw_mul(eddy, wp.vec3(1.0) + 0.5 * wp.cw_mul(slope, eddy))
            scratch[n].move = wp.vec3(
                (velocity[0] + air.meander * meander[0]) * dt * air.over_cell,
                (velocity[1] + air.meander * meander[1]) * dt * air.over_cell,
                velocity[2] * dt,
            )
            scratch[n].dt = dt
            scratch[n].over_step = 1.0 / dt
            scratch[n].earlier = local.wind
            particles[step.index].eddy = eddy
            particles[step.index].meander = meander
            particles[step.index].random = random
            n += 1

        n = int(base)
        while n < end and air.drive.active != 0:
            step = scratch[n]
            at = particles[step.index].at
            column = (int(at[1]) + 1) * (air.nx + 2) + int(at[0]) + 1
            far = wp.vec2(air.drive.slope[column + 1][0], air.drive.slope[column + air.nx + 2][1])
            height = at[2] - get3(air.columns, column)[0]
            own = driven(
                air.drive,
                step.index,
                wp.vec2(step.age, step.age + step.dt),
                height,
                0.5 * (air.drive.slope[column] + far),
            )
            carried = step.local.wind[2] * step.dt
            scratch[n].move = wp.vec3(
                step.move[0] + own[0] * air.over_cell,
                step.move[1] + own[1] * air.over_cell,
                carried + (step.move[2] - carried) * own[3] + own[2],
            )
            # A plume that rises faster than the turbulence moves passes through the top of the mixing layer.
            scratch[n].lid = wp.where(own[2] > wp.sqrt(step.local.variance) * step.dt, CEILING, air.lid)
            n += 1

        n = int(base)
        while n < end and sampler.arcs.active != 0:
            p = particles[scratch[n].index]
            tally(sampler.arcs, p.at + moment(p.random) * scratch[n].move, p.mass * scratch[n].dt)
            n += 1

        n = int(base)
        while n < end:
            step = scratch[n]
            p = particles[step.index]
            at = p.at
            move = step.move
            to = wp.vec3(at[0] + move[0], at[1] + move[1], at[2] + move[2])
            low = least(at[2], to[2])
            if (
                low < step.local.clearance
                or (at[2] > step.lid) != (to[2] > step.lid)
                or to[2] > CEILING
                or wp.length_sq(wp.vec2(move[0], move[1])) > 4.0
            ):
                to, flips = move_among_walls(air, at, move, step.lid)
                particles[step.index].eddy = wp.cw_mul(p.eddy, flips)
                particles[step.index].meander = wp.vec2(p.meander[0] * flips[0], p.meander[1] * flips[1])
            stage = stages[p.stage]
            if step.age > stage.until and p.stage < LAST_AGE:
                particles[step.index].stage = p.stage + 1
            if low < most(sampler.height + stage.blur[1], sampler.probe_top):
                share = moment(p.random)
                spot = wp.lerp(at, to, share)
                if at[2] + move[2] < 0.0:
                    spot[2] = wp.abs(at[2] + share * move[2])
                if inside(air, spot):
                    column = (int(spot[1]) + 1) * (air.nx + 2) + int(spot[0]) + 1
                    odd = float(step.index & 1)
                    amount = p.mass * step.dt * wp.vec3(1.0 - odd, odd, step.age + share * step.dt)
                    deposit(sampler, spot, column, get3(air.columns, column)[0], stage.blur, amount)
            particles[step.index].at = to
            particles[step.index].steps = p.steps + 1
            age = step.age + step.dt
            scratch[n].age = age
            if inside(air, to) and age < clock.end - p.birth and age > step.age:
                scratch[n].row = approach(air, to)
                n += 1
            else:
                if not inside(air, to):
                    particles[step.index].mass = -1.0
                end -= 1
                scratch[n] = scratch[end]
