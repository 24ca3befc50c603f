"""Tables and figures of a sensitivity analysis."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from surrogate.report import words
from surrogate.report.basemap import View, draw_ground, draw_landmarks, fill
from surrogate.report.style import INK, SERIES, SKY, headed, panels, styled
from surrogate.report.words import Table
from surrogate.risk.sensitivity import Sensitivity

HATCHES = ("", "////", "....", "\\\\\\\\", "xxx", "---")
LISTED = 60  # rows


def _by_output(found: Sensitivity) -> dict[str, list[dict[str, Any]]]:
    def label(row: dict[str, Any]) -> str:
        return f"{row['threshold']}: " + (f"exposure at {row['place']}" if row["place"] else row["output"])

    return {name: list(rows) for name, rows in groupby(found.rows, label)}


def _main_outputs(found: Sensitivity) -> dict[str, list[dict[str, Any]]]:
    """For each threshold, its people if that varies, and else its area."""
    totals = {rows[0]["threshold"]: (name, rows) for name, rows in _by_output(found).items() if not rows[0]["place"]}
    return dict(totals.values())


def advice(found: Sensitivity) -> str:
    leaders = [max(rows, key=lambda row: row["total"]) for rows in _main_outputs(found).values()]
    named = [f"{row['input']} for {row['threshold']} ({row['total']:.0%})" for row in leaders]
    return f"To narrow the doubt, first find out: {', '.join(named)}." if named else "No zone varies with the inputs."


def sensitivity_tables(found: Sensitivity, orders: tuple[str, ...] = ("total", "first")) -> list[Table]:
    def cell(row: dict[str, Any], order: str) -> str:
        return f"{row[order]:.2f} ±{(row[f'{order}_high'] - row[f'{order}_low']) / 2:.2f}"

    titles = {
        "total": "Total Sobol index: the share of variance in which each input has a part",
        "first": "First-order Sobol index: the share of variance that knowing each input would remove",
    }
    at_risk = {
        (risk.threshold.name, place)
        for risk in found.risks
        for place, probability in zip(risk.site.receptors.names, risk.at_receptors.upper, strict=True)
        if probability >= words.NEGLIGIBLE
    }
    outputs = [(name, rows) for name, rows in _by_output(found).items() if not rows[0]["place"]]
    outputs += [
        (name, rows) for name, rows in _by_output(found).items() if (rows[0]["threshold"], rows[0]["place"]) in at_risk
    ]
    return [
        Table(
            f"{titles[order]} (± its 95 % interval)",
            ("Output", *found.unknowns),
            [[name, *(cell(row, order) for row in rows)] for name, rows in outputs[:LISTED]],
        )
        for order in orders
    ]


@styled
def draw_indices(found: Sensitivity) -> Figure:
    outputs = _main_outputs(found)
    figure, axes = panels(len(outputs), 3, (3.3, 0.9 + 0.25 * len(found.unknowns)))
    for ax, (name, rows) in zip(axes, outputs.items(), strict=True):
        for order, shift, colour in (("total", -0.19, SKY), ("first", 0.19, SERIES[0])):
            value, low, high = (np.array([row[order + end] for row in rows]) for end in ("", "_low", "_high"))
            errors = np.maximum([value - low, high - value], 0)
            label = "Total" if order == "total" else "First order"
            ax.barh(np.arange(len(rows)) + shift, value, 0.38, xerr=errors, color=colour, ecolor=INK, label=label)
        ax.set(title=name, xlabel="Share of variance (0 to 1)", xlim=(0, 1.05), ylim=(len(rows) - 0.4, -0.6))
        ax.set_yticks(range(len(rows)), found.unknowns)
    if axes:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return headed(figure, f"Which unknown matters most. {words.conditions(found.risks[0])}.", found.warnings)


@styled
def draw_dominant(found: Sensitivity) -> Figure:
    figure, axes = panels(len(found.risks), 3, (3.7, 3.6))
    present = [at for at in np.unique(np.concatenate([own.ravel() for own in found.dominant.values()])) if at >= 0]
    looks = {at: (SERIES[:-1][::-1][n % 6], HATCHES[(n + n // 6) % 6]) for n, at in enumerate(present)}
    for ax, risk in zip(axes, found.risks, strict=True):
        view, dominant = View.around(risk.site, risk.zone()), found.dominant[risk.threshold.name]
        draw_ground(ax, view)
        fill(ax, view, [(dominant == at, colour) for at, (colour, _) in looks.items()], 0.85)
        for at, (_, hatch) in looks.items():
            if hatch and (own := view.thin(dominant == at)).any():
                ax.contourf(own, [0.5, 2], colors="none", hatches=[hatch], extent=view.extent, origin="lower")
        draw_landmarks(ax, view)
        ax.set_title(risk.threshold.label)
    entries = [Patch(fc=colour, hatch=hatch, label=found.unknowns[at]) for at, (colour, hatch) in looks.items()]
    figure.legend(handles=entries, loc="outside right center", handleheight=1.6)
    return headed(figure, "The input that matters most to the exposure at each point.", found.warnings)
