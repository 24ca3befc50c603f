"""What lies under every map: relief, buildings, sources and places, a scale bar and north."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from surrogate.report.style import ALARM, ALARM_BOX, BUILDING, INK, WATER, Picture, wrapped
from surrogate.site.site import Site

MOST_PIXELS = 1200  # along a side
LEAST_CELLS = 50
LABELLED_PLACES = 12
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


@dataclass(frozen=True)
class View:
    """The part of a site that is shown, one pixel to `step` cells."""

    site: Site
    rows: slice
    columns: slice
    step: int

    @classmethod
    def around(cls, site: Site, shown: np.ndarray | None = None) -> "View":
        """A square that holds the marked cells and the sources, with room to spare; by default, the whole site."""
        grid = site.grid
        rows, columns = slice(0, grid.ny), slice(0, grid.nx)
        if shown is not None and shown.any():
            ends = [
                np.r_[np.flatnonzero(shown.any(axis=1 - axis)), at]
                for axis, at in enumerate(grid.index(*site.sources.T))
            ]
            side = max(int(1.25 * max(np.ptp(at) for at in ends)), LEAST_CELLS)
            starts = [
                int(np.clip((at.min() + at.max() - side) // 2, 0, max(n - side, 0)))
                for at, n in zip(ends, grid.shape, strict=True)
            ]
            rows, columns = (slice(start, min(start + side, n)) for start, n in zip(starts, grid.shape, strict=True))
        return cls(
            site, rows, columns, math.ceil(max(rows.stop - rows.start, columns.stop - columns.start) / MOST_PIXELS)
        )

    @property
    def extent(self) -> tuple[float, float, float, float]:
        grid, (ny, nx) = self.site.grid, self.thin(self.site.terrain).shape
        west, south = grid.x0 + self.columns.start * grid.cell, grid.y0 + self.rows.start * grid.cell
        return west, west + nx * self.step * grid.cell, south, south + ny * self.step * grid.cell

    def thin(self, values: np.ndarray) -> np.ndarray:
        return values[self.rows, self.columns][:: self.step, :: self.step]

    def worst(self, values: np.ndarray) -> np.ndarray:
        """The highest value in each pixel, so that no zone shrinks when drawn small."""
        values = values[self.rows, self.columns]
        for axis in (0, 1) if self.step > 1 else ():
            values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], self.step), axis=axis)
        return values


def relief(view: View) -> np.ndarray:
    """RGB of the shaded ground. A wide, exactly level lowest part of uneven terrain is drawn as water."""
    site, terrain = view.site, view.thin(view.site.terrain).astype(float)
    spacing = site.grid.cell * view.step
    east, north = np.gradient(terrain, spacing)[::-1]
    shade = (0.5 * east - 0.5 * north + 0.707) / np.sqrt(1 + east**2 + north**2)
    lowest, span = float(site.terrain.min()), float(np.ptp(site.terrain))
    grey = np.clip(0.93 + 0.42 * (shade - 0.707) - 0.07 * (terrain - lowest) / max(span, 50), 0.5, 1)
    image = grey[..., None] * (1, 0.995, 0.97)
    if span > 0 and lowest <= 0:
        image[ndimage.minimum_filter(ndimage.maximum_filter(terrain, 3), 3) <= lowest + 1e-3] = to_rgb(WATER)
    return image


def paint(ax: Any, view: View, image: np.ndarray, **options: Any) -> Any:
    return ax.imshow(image, origin="lower", extent=view.extent, interpolation="nearest", **options)


def fill(ax: Any, view: View, layers: list[tuple[np.ndarray, Any]], alpha: float) -> None:
    """Later layers cover earlier ones. Colours are shaded as the ground is, so that the relief shows through."""
    image, shade = np.zeros((*view.thin(view.site.terrain).shape, 4)), relief(view)[..., 1:2] / 0.93
    for zone, colour in layers:
        image[view.worst(zone)] = to_rgba(colour, alpha)
    image[..., :3] *= np.minimum(shade, 1) ** 0.7
    paint(ax, view, image)


def rings(view: View, zone: np.ndarray) -> list[np.ndarray]:
    """Closed lines round a zone and its holes, in grid coordinates."""
    from contourpy import contour_generator

    west, _, south, _ = view.extent
    lines: Any = contour_generator(z=np.pad(view.worst(zone), 1).astype(float), line_type="Separate").lines(0.45)
    return [(line - 0.5) * view.site.grid.cell * view.step + (west, south) for line in lines]


def outline(
    ax: Any, view: View, zone: np.ndarray, label: str, colour: str, width: float = 1.4, style: Any = "-"
) -> Line2D:
    """Draws a zone's edge, and returns its legend entry."""
    ax.add_collection(
        LineCollection(
            rings(view, zone),
            colors=colour,
            linewidths=width,
            linestyles=style,
            zorder=4,
        )
    )
    return Line2D([], [], color=colour, lw=width, ls=style, label=label)


def draw_ground(ax: Any, view: View) -> None:
    paint(ax, view, relief(view))
    ax.set(
        xlabel="Easting (m)" if view.site.grid.crs else "x (m)",
        ylabel="Northing (m)" if view.site.grid.crs else "y (m)",
    )
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize=8)
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    ax.spines[:].set_visible(True)


def draw_landmarks(ax: Any, view: View, places: bool = True) -> list[Any]:
    """Everything that goes over the zones. Returns legend entries."""
    site, (west, east, south, north) = view.site, view.extent
    entries: list[Any] = []
    if site.buildings.any():
        paint(ax, view, np.where(view.thin(site.buildings)[..., None] > 0, to_rgba(BUILDING, 0.55), 0.0))
        entries.append(Patch(color=BUILDING, alpha=0.6, lw=0, label="Building"))
    if site.known is not None:
        fill(ax, view, [(~site.known, "0.45")], 0.8)
        entries.append(Patch(color="0.45", label="Not covered by the runs"))
    if len(site.sources):
        entries += ax.plot(*site.sources.T, "*", ms=14, mfc="white", mec=INK, zorder=6, label="Source")
    if places and 0 < len(site.receptors) <= LABELLED_PLACES:
        entries += ax.plot(
            *site.receptors.xyz[:, :2].T, "o", ms=4.5, mfc="white", mec=INK, zorder=6, label="Named place"
        )
        for name, (x, y, _) in zip(site.receptors.names, site.receptors.xyz, strict=True):
            ax.annotate(name[:30], (x, y), (5, 4), textcoords="offset points", fontsize=8, path_effects=HALO, zorder=7)
    quarter = (east - west) / 4
    bar = max(length for step in (1, 2, 5) if (length := step * 10 ** math.floor(math.log10(quarter))) <= quarter)
    x, y = west + 0.04 * (east - west), south + 0.04 * (north - south)
    ax.plot([x, x + bar], [y, y], color=INK, lw=3, solid_capstyle="butt", zorder=7)
    ax.annotate(
        f"{bar / 1000:g} km" if bar >= 1000 else f"{bar:g} m",
        (x + bar / 2, y),
        (0, 4),
        textcoords="offset points",
        ha="center",
        path_effects=HALO,
        zorder=7,
    )
    turn = math.radians(site.grid.north)
    ax.annotate(
        "N",
        (0.95, 0.97),
        (-32 * math.sin(turn), -32 * math.cos(turn)),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="center",
        weight="bold",
        path_effects=HALO,
        arrowprops={"arrowstyle": "-|>", "color": INK, "lw": 1.5},
        zorder=7,
    )
    ax.set(xlim=(west, east), ylim=(south, north))
    return entries


class Sheet:
    """A page with a title, warnings in a box, one map, a legend and a footnote. Lengths are in inches."""

    WIDTH, MAP, LINE = 10.0, 6.6, 0.165

    def __init__(self, view: View, title: str, subtitle: str, warnings: list[str], footnote: str) -> None:
        west, east, south, north = view.extent
        tall = self.MAP * float(np.clip((north - south) / (east - west), 0.5, 1))
        texts = [
            wrapped(title, 85),
            wrapped(subtitle, 130),
            "\n".join(wrapped("WARNING: " + w, 118) for w in warnings),
            wrapped(footnote, 165),
        ]
        heights = [
            (text.count("\n") + 1) * line + 0.12 if text else 0
            for text, line in zip(texts, (0.23, self.LINE, self.LINE, 0.13), strict=True)
        ]
        heights[2] += 0.14 * bool(warnings)
        total = sum(heights) + tall + 0.75
        self.figure: Figure = Picture((self.WIDTH, total))
        self.top = 1 - (0.15 + sum(heights[:3])) / total
        self.ax = self.figure.add_axes(
            (0.055, self.top - tall / total, self.MAP / self.WIDTH, tall / total), anchor="NW"
        )
        write = self.figure.text
        write(0.055, 1 - 0.15 / total, texts[0], va="top", size=13, weight="bold")
        write(0.055, 1 - (0.15 + heights[0]) / total, texts[1], va="top")
        if warnings:
            write(
                0.061,
                1 - (0.2 + sum(heights[:2])) / total,
                texts[2],
                va="top",
                size=9,
                color=ALARM,
                weight="bold",
                bbox=ALARM_BOX,
            )
        write(0.055, 0.1 / total, texts[3], size=7.5, color="0.3")
        draw_ground(self.ax, view)
        self.view = view

    def finish(self, entries: list[Any]) -> Figure:
        entries = [*entries, *draw_landmarks(self.ax, self.view)]
        labels = ["\n".join(wrapped(part, 34) for part in entry.get_label().split("\n")) for entry in entries]
        self.figure.legend(
            entries, labels, loc="upper left", bbox_to_anchor=(0.72, self.top), labelspacing=0.9, fontsize=8.5
        )
        return self.figure
