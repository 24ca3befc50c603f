"""How a particle takes on its cloud's own motion: see `cloud`."""

import warp as wp

from surrogate.solver.cloud import CLOUD_AGES, FIRST_AGE, ROWS_PER_E

LAST_ROW = float(len(CLOUD_AGES) - 2)
GENTLE_SLOPE = 0.03  # on steeper ground a heavy cloud slides at about the speed of its front, whatever the slope


@wp.struct
class Motion:
    """A row of a cloud's table."""

    shift: wp.vec3  # downwind, to the left, up
    swelling: float
    lengthening: float
    widening: float
    sliding: float
    stretch: float  # the log of how much deeper the cloud has become
    mixing: float  # the factor on vertical turbulence


@wp.struct
class Drive:
    active: int
    downwind: wp.vec2
    motions: wp.array2d[Motion]  # by release and age
    seats: wp.array[wp.vec4]  # per particle: its place in the cloud, as three normal values, and its release
    slope: wp.array[wp.vec2]


@wp.func
def motion_at(drive: Drive, release: int, age: float) -> Motion:
    place = wp.min(float(ROWS_PER_E) * wp.log(1.0 + age / FIRST_AGE), LAST_ROW)
    a = drive.motions[release, int(place)]
    b = drive.motions[release, int(place) + 1]
    share = wp.frac(place)
    return Motion(  # type: ignore[call-arg]
        wp.lerp(a.shift, b.shift, share),
        wp.lerp(a.swelling, b.swelling, share),
        wp.lerp(a.lengthening, b.lengthening, share),
        wp.lerp(a.widening, b.widening, share),
        wp.lerp(a.sliding, b.sliding, share),
        wp.lerp(a.stretch, b.stretch, share),
        wp.lerp(a.mixing, b.mixing, share),
    )


@wp.func
def driven(drive: Drive, particle: int, ages: wp.vec2, height: float, slope: wp.vec2) -> wp.vec4:
    """Metres moved east, north and up between two ages, and the factor on vertical turbulence."""
    seat = drive.seats[particle]
    old = motion_at(drive, int(seat[3]), ages[0])
    now = motion_at(drive, int(seat[3]), ages[1])
    move = now.shift - old.shift + (now.swelling - old.swelling) * wp.vec3(seat[0], seat[1], seat[2])
    # A jet is Gaussian, but a slumping cloud is flat-topped: tanh spreads normal values almost evenly.
    along = move[0] + (now.lengthening - old.lengthening) * wp.tanh(0.85 * seat[0])
    across = move[1] + (now.widening - old.widening) * wp.tanh(0.85 * seat[1])
    flat = drive.downwind * along + wp.vec2(-drive.downwind[1], drive.downwind[0]) * across
    flat -= slope * ((now.sliding - old.sliding) / wp.sqrt(wp.length_sq(slope) + GENTLE_SLOPE * GENTLE_SLOPE))
    up = move[2] + height * (wp.exp(now.stretch - old.stretch) - 1.0)
    return wp.vec4(flat[0], flat[1], up, now.mixing)
