"""Tables and figures of outputs that vary over the inputs: histograms, profiles with bands, sections and maps."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from surrogate.report import words
from surrogate.report.basemap import View, draw_ground, draw_landmarks, paint
from surrogate.report.style import BLUE, INK, LINES, SEVERITY, SKY, headed, panels, plain_log, styled, wrapped
from surrogate.report.words import Table
from surrogate.risk.spread import Spread
from surrogate.risk.statistics import BINS, Statistics
from surrogate.study.study import Study

SHOWN = {"p5": "5th percentile", "mean": "mean", "p95": "95th percentile"}
HISTOGRAMS, DECADES = 24, 1e4


def statistics_table(found: Statistics) -> Table:
    rows = [
        [
            f"{row['output']} ({row['unit']})",
            *(words.amount(row[key]) for key in ("mean", "p5", "p50")),
            "over " * (row["share_cut_short"] > 0.05) + words.amount(row["p95"]),
            words.percent(row["cv"] if row["mean"] else None),
        ]
        for row in found.rows()
    ]
    return Table(f"From {len(found.belief.x):,} samples", ("Output", "Mean", "5 %", "Median", "95 %", "CV"), rows)


def profile_records(found: Statistics) -> list[dict[str, Any]]:
    return [
        {"output": f"{view} {line.name}", "unit": found.unit, "along": line.along, "at_m": float(place)}
        | {key: float(values[at]) for key, values in spread._asdict().items()}
        for view, line, spread in found.profiles
        for at, place in enumerate(line.axis)
    ]


def section_records(study: Study, sections: dict[str, dict[str, np.ndarray]]) -> list[dict[str, Any]]:
    """`sections` holds, for each view, its named (heights, distances) arrays."""
    assert study.output.section is not None
    distances, heights = study.output.section.axes
    return [
        {"output": view, "unit": study.concentration_unit[0], "distance_m": float(distance), "height_m": float(height)}
        | {key: float(values[k, i]) for key, values in parts.items()}
        for view, parts in sections.items()
        for i, distance in enumerate(distances)
        for k, height in enumerate(heights)
    ]


@styled
def draw_histograms(found: Statistics) -> Figure:
    scalars = [own for own in found.scalars if np.ptp(own.values) > 0][:HISTOGRAMS]
    figure, axes = panels(len(scalars), 4, (2.9, 2.3))
    for ax, own in zip(axes, scalars, strict=True):
        counts, edges = np.histogram(own.values, BINS)
        ax.stairs(100 * counts / counts.sum(), edges, fill=True, color=BLUE)
        ax.set_title(wrapped(own.name, 36), size=8.5)
        ax.set(xlabel=f"Value ({own.unit})", ylabel="Samples (%)")
        ax.locator_params(axis="x", nbins=4)
    return headed(figure, found.belief.model.study.title, found.warnings)


def _levels(study: Study) -> dict[str, float]:
    return {name: level * study.concentration_unit[1] for name, level in study.section_levels.items()}


@styled
def draw_profiles(found: Statistics) -> Figure:
    study, profiles = found.belief.model.study, found.profiles
    figure, axes = panels(len(profiles), min(len(profiles) // len(study.views), 5), (2.7, 2.7))
    entries = {}
    for ax, (view, line, spread) in zip(axes, profiles, strict=True):
        upright, label = line.along == "height", f"Concentration ({found.unit})"
        band = ax.fill_betweenx if upright else ax.fill_between
        entries["5 to 95 %"] = band(line.axis, spread.p5, spread.p95, color=SKY, alpha=0.6, lw=0)
        (entries["Mean"],) = ax.plot(*(line.axis, spread.mean)[:: -1 if upright else 1], color=INK, lw=1.2)
        top = float(spread.p95.max())
        for number, (name, level) in enumerate(_levels(study).items()):
            if level < 1.5 * top:
                mark = ax.axvline if upright else ax.axhline
                entries[name] = mark(level, color="0.3", lw=0.9, ls=LINES[1 + number % 3])
        if top < 1e-6:
            ax.text(0.5, 0.5, "No gas", transform=ax.transAxes, ha="center")
            (ax.set_xlim if upright else ax.set_ylim)(0, 1)
        elif not upright:
            ax.set(yscale="log", ylim=(top / DECADES / 10, 2 * top))
            plain_log(ax.yaxis)
        ax.set_title(wrapped(f"{view.capitalize()}, {line.name}", 30), size=9)
        ax.set(xlabel=label if upright else "Distance (m)", ylabel="Height (m)" if upright else label)
    figure.legend(entries.values(), entries.keys(), loc="outside right center")
    return headed(figure, study.title, found.warnings)


def _scale(fields: list[np.ndarray]) -> dict[str, Any]:
    top = max(float(values.max()) for values in fields) or 1.0
    return {"cmap": SEVERITY, "norm": LogNorm(top / DECADES, top)}


@styled
def draw_sections(study: Study, sections: dict[str, np.ndarray], columns: int, warnings: list[str]) -> Figure:
    """`sections` are (heights, distances), by title, in the study's unit of concentration."""
    assert study.output.section is not None
    (distances, heights), scale = study.output.section.axes, _scale(list(sections.values()))
    figure, axes = panels(len(sections), columns, (3.9, 2.7))
    entries = {}
    for ax, (title, values) in zip(axes, sections.items(), strict=True):
        image = ax.pcolormesh(distances, heights, np.ma.masked_less(values, scale["norm"].vmin), **scale)
        for number, (name, level) in enumerate(_levels(study).items()):
            if values.max() > level:
                line = ax.contour(
                    distances, heights, values, [level], colors=INK, linewidths=0.9, linestyles=LINES[number % 4]
                )
                entries[name] = line.legend_elements()[0][0]
        ax.set(
            xlabel="Distance along the centre line (m)",
            ylabel="Height (m)",
            xlim=(0, distances[-1]),
            ylim=(0, heights[-1]),
        )
        ax.set_title(title[0].upper() + title[1:], size=9.5)
    plain_log(
        figure.colorbar(image, ax=axes, shrink=0.8, label=f"Concentration ({study.concentration_unit[0]})").ax.yaxis
    )
    if entries:
        axes[0].legend(entries.values(), entries.keys(), loc="upper right")
    return headed(figure, study.title, warnings)


def _by_title(spreads: dict[str, Spread]) -> dict[str, np.ndarray]:
    return {f"{view}: {word}": getattr(spread, key) for view, spread in spreads.items() for key, word in SHOWN.items()}


@styled
def draw_concentrations(found: Statistics, maps: dict[str, Spread]) -> Figure:
    shown = _by_title(maps)
    scale = _scale(list(shown.values()))
    view = View.around(found.belief.model.site, np.max(list(shown.values()), axis=0) > scale["norm"].vmin)
    figure, axes = panels(len(shown), len(SHOWN), (3.7, 3.4))
    for ax, (title, values) in zip(axes, shown.items(), strict=True):
        draw_ground(ax, view)
        image = paint(ax, view, np.ma.masked_less(view.worst(values), scale["norm"].vmin), **scale)
        draw_landmarks(ax, view)
        ax.set_title(title.capitalize(), size=9.5)
    plain_log(figure.colorbar(image, ax=axes, shrink=0.7, label=f"Concentration ({found.unit})").ax.yaxis)
    return headed(figure, found.belief.model.study.title, found.warnings)


def statistics_figures(found: Statistics, sections: dict[str, Spread], maps: dict[str, Spread]) -> dict[str, Figure]:
    figures = {}
    if sections:
        figures["sections"] = draw_sections(found.belief.model.study, _by_title(sections), len(SHOWN), found.warnings)
        figures["profiles"] = draw_profiles(found)
    if reached := {view: own for view, own in maps.items() if own.p95.any()}:
        figures["concentrations"] = draw_concentrations(found, dict(list(reached.items())[:6]))
    return figures | {"histograms": draw_histograms(found)}
