"""The vertical section along a plume's centre line, wherever that goes.

Every particle counts, by its distance from the first source and its height. That gives concentration summed round
each arc. The spread of the particles' bearings turns the sum into the value at the plume's centre.
"""

import math
from typing import Any

import numpy as np
import warp as wp

from surrogate.site.site import Site
from surrogate.solver.device import pack
from surrogate.study.schema import SECTION_COLUMNS, SECTION_ROWS, VerticalSection

BEARINGS = 720
BLUR_SHARE = 0.2  # of the plume's σz: lowers a Gaussian peak by 2 %
LOST_SHARE = 0.1  # of the gas, above the section's top or out of the site, from which the section is doubted


@wp.struct
class Arcs:
    """Nodes lie evenly in the square roots of distance and height. One more of each takes what lies beyond."""

    active: int
    origin: wp.vec2  # in cells
    over_length: float  # per cell
    over_height: float
    by_height: wp.array2d[float]  # kg s
    by_bearing: wp.array2d[float]


@wp.func
def tally(arcs: Arcs, at: wp.vec3, amount: float) -> None:
    away = wp.vec2(at[0], at[1]) - arcs.origin
    along = float(SECTION_COLUMNS) * wp.sqrt(wp.length(away) * arcs.over_length)
    if along < float(SECTION_COLUMNS + 1):
        up = wp.min(float(SECTION_ROWS) * wp.sqrt(wp.abs(at[2]) * arcs.over_height), float(SECTION_ROWS) + 0.999)
        i, k = int(along), int(up)
        far, high = amount * wp.frac(along), wp.frac(up)
        near = amount - far
        wp.atomic_add(arcs.by_height, i, k, near * (1.0 - high))
        wp.atomic_add(arcs.by_height, i, k + 1, near * high)
        wp.atomic_add(arcs.by_height, i + 1, k, far * (1.0 - high))
        wp.atomic_add(arcs.by_height, i + 1, k + 1, far * high)
        bearing = int((wp.atan2(away[1], away[0]) / 6.2831853 + 1.0) * float(BEARINGS)) % BEARINGS
        wp.atomic_add(arcs.by_bearing, i, bearing, near)
        wp.atomic_add(arcs.by_bearing, i + 1, bearing, far)


def _centre_share(by_bearing: np.ndarray) -> np.ndarray:
    """The share of each arc's gas per radian at its centre.

    √2 ∫f² is the peak of a Gaussian f, and of a plume split in two, with far less noise than the highest bin has.
    That bin caps it, for a flat-topped cloud.
    """
    share = by_bearing / by_bearing.sum(axis=1, keepdims=True).clip(1e-30)
    return np.minimum(math.sqrt(2) * (share**2).sum(axis=1), share.max(axis=1)) * BEARINGS / (2 * math.pi)


class SectionCounts:
    """Gathers one run's counts window by window, on the device."""

    def __init__(self, section: VerticalSection, site: Site, device: Any) -> None:
        self.section, self.device, grid = section, device, site.grid
        self.origin, self.cell = (site.sources[0] - (grid.x0, grid.y0)) / grid.cell, grid.cell
        self.arcs = pack(
            Arcs,
            active=1,
            origin=wp.vec2(*self.origin),
            over_length=grid.cell / section.length,
            over_height=1 / section.height,
            by_height=wp.zeros((SECTION_COLUMNS + 2, SECTION_ROWS + 2), float, device=device),
            by_bearing=wp.zeros((SECTION_COLUMNS + 2, BEARINGS), float, device=device),
        )
        self.windows: list[tuple[int, Any]] = []
        self.bearings: dict[int, Any] = {}

    def close_window(self, period: int, last_of_period: bool) -> None:
        self.windows.append((period, wp.clone(self.arcs.by_height)))
        self.arcs.by_height.zero_()
        self.bearings[period] = wp.clone(self.arcs.by_bearing)
        if last_of_period:
            self.arcs.by_bearing.zero_()

    def _counts(self) -> np.ndarray:
        """(windows, distances, heights and the row above them)."""
        return np.array([counts.numpy()[1:-1] for _, counts in self.windows], float)

    def _doses(self) -> np.ndarray:
        """(windows, heights, distances) in kg s/m³."""
        distances, heights = self.section.axes
        counts = self._counts()[..., :-1]
        depths = np.maximum(2 * np.arange(len(heights)), 1 / 3) * heights[1]
        lengths = 2 * np.arange(1, len(distances) + 1) * distances[0]
        share = counts.sum(axis=0) / counts.sum(axis=(0, 2)).clip(1e-30)[:, None]
        sigma = BLUR_SHARE * np.sqrt(np.maximum(share @ heights**2 - (share @ heights) ** 2, 1e-4))[:, None, None]
        blur = sum(np.exp(-0.5 * ((heights[:, None] + side * heights) / sigma) ** 2) for side in (-1, 1))
        summed = np.einsum("dkh,wdh->wdk", blur, counts) / (blur @ depths) / lengths[:, None]
        centre = {period: _centre_share(sums.numpy()[1:-1]) / distances for period, sums in self.bearings.items()}
        return summed.transpose(0, 2, 1) * np.array([centre[period] for period, _ in self.windows])[:, None]

    def collect(
        self, edges: np.ndarray, resolution: np.ndarray, times: np.ndarray, steady: float | None
    ) -> dict[str, np.ndarray]:
        """Dose, peak and concentration, each (times, heights, distances), defined as they are on the map.

        A release that is `steady` for so many seconds, in one weather, can give no more than its dose over that
        time. Every particle counts towards that bound, so it takes the noise out of a long plume's peak.
        """
        added = self._doses()
        added = np.pad(added, [(0, len(edges) - 1 - len(added)), (0, 0), (0, 0)])  # after the last particle left
        lengths, spans = np.diff(edges), 2 * resolution
        inside = np.clip((edges[1:] - (edges[1:] - spans)[:, None]) / lengths, 0, 1) * np.tri(len(lengths))
        fields = {
            "dose": added.cumsum(axis=0),
            "peak": np.maximum.accumulate(np.tensordot(inside / spans[:, None], added, 1)),
            "concentration": added / lengths[:, None, None],
        }
        if steady:
            fields["peak"] = np.minimum(fields["peak"], fields["dose"][-1] / steady)
        ending = np.searchsorted(edges, times) - 1
        return {name: values[ending].astype(np.float32) for name, values in fields.items()}

    def doubts(self, particles: np.ndarray) -> list[str]:
        """`particles` are the records at the end of the run."""
        found, total = [], self._counts().sum(axis=0)
        if (total[:, -1] > LOST_SHARE * total.sum(axis=1)).any():
            found.append("Gas rises above the section, whose centre line may miss it. Raise output.section.height.")
        reached = np.hypot(*(particles["at"][:, :2] - self.origin).T) * self.cell
        if ((particles["mass"] < 0) & (reached < self.section.length)).mean() > LOST_SHARE:
            found.append("Gas leaves the site before the section ends, so its far end is too low. Widen the site.")
        return found
