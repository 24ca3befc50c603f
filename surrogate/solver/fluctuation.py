"""The variance of dose between repeats of one scenario, by the fluctuating plume of Gifford (1959).

A narrow plume swings about inside the mean one. With M the variance of its swing over that of its own width, and C₀
the mean on the centre line, the mean square of concentration over its squared mean is

    R = (1 + M) / √(1 + 2M) · (C₀ / C)^(2M / (1 + 2M)).

Patchiness inside the narrow plume adds to that (Yee and Wilson 2000). A long exposure averages both out.
"""

import numpy as np

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.sampling import AGES, plume_size

PATCHINESS = 1.0  # σ over the mean inside the narrow plume
TIME_SCALE_RATIO = 0.7  # Lagrangian over Eulerian time, times the turbulence intensity (Hanna 1981)
FAINTEST = 1e-3  # of the centre line; further out, the particles do not resolve the plume


def mean_square(swing: np.ndarray, off_centre: np.ndarray) -> np.ndarray:
    """R, from M and C₀ / C."""
    return (1 + swing) / np.sqrt(1 + 2 * swing) * off_centre ** (2 * swing / (1 + 2 * swing))


def averaged(duration: np.ndarray) -> np.ndarray:
    """The share of variance that is left in a mean over so many correlation times (Sykes 1984)."""
    duration = np.maximum(duration, 1e-2)
    return 2 * (duration + np.expm1(-duration)) / duration**2


class Fluctuation:
    """`own_width` is σy at AGES beyond a passive plume's: from a wide source, a jet, or slumping."""

    def __init__(self, layer: BoundaryLayer, averaging_time: float, own_width: np.ndarray) -> None:
        sigma, time = layer.meander(averaging_time)
        width, height = plume_size(layer, averaging_time)
        swing = (sigma * time * np.expm1(-AGES / time)) ** 2  # what is remembered of the wind at the source
        narrow = width**2 - swing + own_width**2
        speed = layer.speed(np.maximum(height, 1.0))
        slow = time * np.minimum(sigma / (TIME_SCALE_RATIO * speed), 1)
        self.tables = np.array([swing / narrow, slow, np.sqrt(narrow) / speed], np.float32)

    def dose_variance(self, dose: np.ndarray, peak: np.ndarray, travel: np.ndarray) -> np.ndarray:
        """All are (times, points) in SI. The centre line is the highest dose among points of like travel time."""
        variance = np.zeros_like(dose)
        for time in range(len(dose)):
            if time and np.array_equal(dose[time], dose[time - 1]):
                variance[time] = variance[time - 1]
                continue
            reached = np.flatnonzero(peak[time] > 0)
            mean = dose[time, reached]
            stage = np.log(np.maximum(travel[time, reached], AGES[0]) / AGES[0]) / np.log(AGES[1] / AGES[0])
            stage = np.minimum(np.rint(stage), len(AGES) - 1).astype(int)
            centre = np.zeros(len(AGES), np.float32)
            np.maximum.at(centre, stage, mean)
            swing, slow, quick = self.tables[:, stage]
            square = mean_square(swing, centre[stage] / np.maximum(mean, FAINTEST * centre[stage] + 1e-30))
            lasting = mean / peak[time, reached]
            relative = (square - 1) * averaged(lasting / slow) + square * PATCHINESS**2 * averaged(lasting / quick)
            variance[time, reached] = mean**2 * np.maximum(relative, 0)
        return variance
