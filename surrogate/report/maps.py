"""Map sheets: one threshold, all thresholds, one run, and the site."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from surrogate.report import words
from surrogate.report.basemap import HALO, Sheet, View, fill, outline, paint
from surrogate.report.style import BLUE, CERTAIN, INK, LINES, POSSIBLE, SEVERITY, plain_log, styled
from surrogate.risk.zones import RiskMap, measure
from surrogate.site.fields import Fields
from surrogate.site.site import Site
from surrogate.study.study import Study
from surrogate.study.units import time_text


def _with_people(zone: dict[str, Any]) -> str:
    return "" if zone["people"] is None else f", {words.people_of(zone)} people"


def _made_from(risk: RiskMap) -> str:
    query, crs = risk.query, risk.site.grid.crs
    return (
        f"{len(query.belief.x):,} samples of a surrogate trained on {query.model.runs} runs. "
        + (crs[:40] if crs else "Local metres")
        + "."
    )


@styled
def draw_risk(risk: RiskMap) -> Figure:
    zones, view = risk.measures, View.around(risk.site, risk.zone() | risk.deterministic)
    sheet = Sheet(
        view,
        f"{risk.threshold.label}: {risk.query.model.study.title}",
        words.conditions(risk) + ".",
        risk.warnings,
        f"{words.credit(risk.threshold)} {_made_from(risk)}",
    )
    fill(sheet.ax, view, [(risk.zone("best"), POSSIBLE), (risk.zone("certain"), CERTAIN)], 0.72)
    conservative = (
        f"Conservative zone: plan on this\n{words.size_of(zones['conservative'])}, "
        f"reach {words.reach_of(zones['conservative'])}{_with_people(zones['conservative'])}"
    )
    return sheet.finish(
        [
            outline(sheet.ax, view, risk.zone(), conservative, BLUE, 1.8),
            Patch(color=CERTAIN, alpha=0.8, lw=0, label="Almost certainly exceeded\nprobability above 97.5 %"),
            Patch(color=POSSIBLE, alpha=0.8, lw=0, label="May be exceeded\nprobability 2.5 to 97.5 %"),
            Patch(fc="#efeee8", ec="0.6", label="Unlikely to be exceeded\nprobability under 2.5 %"),
            outline(
                sheet.ax,
                view,
                risk.deterministic,
                f"Deterministic zone: every input at its mode\n{words.size_of(zones['deterministic'])}",
                INK,
                1.1,
                "--",
            ),
        ]
    )


def _nested(sheet: Sheet, zones: dict[str, np.ndarray]) -> list[Any]:
    """Fills the zones from the largest and lightest to the smallest and darkest."""
    ordered = sorted(zones.items(), key=lambda item: -item[1].sum())
    colours = colormaps[SEVERITY](np.linspace(0.15, 1, len(ordered)) if len(ordered) > 1 else [0.5])
    fill(sheet.ax, sheet.view, [(zone, colour) for (_, zone), colour in zip(ordered, colours, strict=True)], 0.75)
    entries = []
    for (label, zone), colour in zip(ordered, colours, strict=True):
        size = measure(sheet.view.site, zone)
        outline(sheet.ax, sheet.view, zone, "", "0.25", 0.4)
        entries.append(
            Patch(
                fc=colour,
                ec="0.25",
                lw=0.4,
                alpha=0.8,
                label=f"{label}\n{words.size_of(size)}, reach {words.reach_of(size)}{_with_people(size)}",
            )
        )
    return entries[::-1]


@styled
def draw_overview(risks: list[RiskMap], which: str = "conservative") -> Figure:
    """One kind of zone for every threshold, in the frame of the conservative ones."""
    first = risks[0]
    what = {
        "conservative": "Conservative zones: exceeded with a probability above 2.5 %",
        "deterministic": "Deterministic zones: every input at its mode",
    }
    sheet = Sheet(
        View.around(first.site, np.logical_or.reduce([risk.zone() for risk in risks])),
        first.query.model.study.title,
        f"{what[which]}. {words.conditions(first)}.",
        list(dict.fromkeys(message for risk in risks for message in risk.warnings)) if which == "conservative" else [],
        " ".join([*(words.credit(risk.threshold) for risk in risks), _made_from(first)]),
    )
    return sheet.finish(_nested(sheet, {risk.threshold.label: risk.zone(which) for risk in risks}))


@styled
def draw_run(study: Study, fields: Fields, warnings: list[str]) -> Figure:
    """The dose of one run at its last output time, with the outline of each threshold."""
    last = fields.last_maps()
    top = float(last["dose"].max()) or 1.0
    view = View.around(fields.site, last["dose"] > top * 1e-4)
    subtitle = (
        f"One run, every input at its mode. Dose at {study.output.height:g} m up to {time_text(fields.times[-1])}."
    )
    sheet = Sheet(view, study.title, subtitle, warnings, " ".join(map(words.credit, study.thresholds.values())))
    shown = np.ma.masked_less(view.worst(last["dose"]), top * 1e-4)
    image = paint(sheet.ax, view, shown, cmap=SEVERITY, norm=LogNorm(top * 1e-4, top), alpha=0.8)
    bar = sheet.figure.colorbar(
        image, sheet.figure.add_axes((0.74, sheet.ax.get_position().y0 + 0.02, 0.22, 0.02)), orientation="horizontal"
    )
    bar.set_label("Dose (kg s/m³)")
    plain_log(bar.ax.xaxis)
    return sheet.finish(
        [
            outline(
                sheet.ax,
                view,
                threshold.exceeded(last),
                threshold.label,
                (INK, BLUE)[number // len(LINES) % 2],
                1.1,
                LINES[number % len(LINES)],
            )
            for number, threshold in enumerate(study.thresholds.values())
        ]
    )


@styled
def draw_site(study: Study, site: Site, warnings: list[str]) -> Figure:
    grid = site.grid
    subtitle = (
        f"{grid.nx} × {grid.ny} cells of {grid.cell:g} m; ground from "
        f"{site.terrain.min():.0f} to {site.terrain.max():.0f} m."
    )
    sheet = Sheet(
        View.around(site), study.title, subtitle, warnings, "Arrows show where each period's likeliest wind blows to."
    )
    reach = 0.22 * min(grid.shape) * grid.cell
    for weather in study.scenario().weather[:6] if len(site.sources) else []:
        turn = math.radians(weather.direction + grid.north)
        tip = site.sources[0] - reach * np.array([math.sin(turn), math.cos(turn)])
        sheet.ax.annotate(
            "", tip, site.sources[0], arrowprops={"arrowstyle": "-|>", "color": BLUE, "lw": 2}, annotation_clip=False
        )
        label = f"{time_text(weather.start)}: {weather.speed:.3g} m/s from {weather.direction % 360:.0f}°"
        sheet.ax.annotate(
            label, tip, (0, 5), textcoords="offset points", ha="center", color=BLUE, path_effects=HALO, zorder=8
        )
    return sheet.finish([])
