"""Tables and figures of a validation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from surrogate.report import words
from surrogate.report.basemap import Sheet, View, draw_ground, draw_landmarks, fill, outline, paint
from surrogate.report.style import BLUE, INK, LINES, MARKERS, POSSIBLE, VERMILION, panels, styled
from surrogate.report.words import Table
from surrogate.risk.model import Model
from surrogate.risk.validation import Validation
from surrogate.risk.zones import GOOD_R2
from surrogate.study.units import time_text

METHODS = {
    "paper": "the paper's rule",
    "calibrated": "calibrated",
    "counting": "counting the runs",
    "rescaled": "counting, rate rescaled",
}


def _scored(scores: dict[str, Any]) -> list[str]:
    return [words.number(scores["iou"], 3), words.percent(scores["missed"]), words.number(scores["area_ratio"])]


def validation_tables(scores: dict[str, Any]) -> list[Table]:
    layers = [
        [
            row["threshold"],
            time_text(row["time_s"]),
            str(row["tiles"]),
            words.number(row["median_r2"]),
            words.number(row["min_r2"]),
            str(row["tiles_below_075"]),
            words.percent(row["coverage"] if row["coverage"] == row["coverage"] else None),
        ]
        for row in scores["layers"]
    ]
    worst = [
        [str(run["run"]), f"{run['error_over_mean']:.1f}", ", ".join(f"{k} {v}" for k, v in run["inputs"].items())]
        for run in scores["worst_runs"]
    ]
    tables = [
        Table(
            "Leave-one-out",
            ("For", "Time", "Tiles", "Median R²", "Lowest", "Under 0.75", "95 % intervals hold"),
            layers,
        ),
        Table("Runs predicted worst", ("Run", "Error over the mean", "Inputs"), worst),
    ]
    if scores.get("outputs"):
        rows = [
            [f"{row['output']} ({row['unit']})"]
            + [
                " / ".join(words.amount(row[who][key]) for who in ("model", "reference"))
                for key in ("mean", "p5", "p95", "cv")
            ]
            for row in scores["outputs"]
        ]
        tables.append(
            Table(
                f"This model / {scores['reference_runs']} independent runs",
                ("Output", "Mean", "5 %", "95 %", "CV"),
                rows,
            )
        )
    if scores.get("zones"):
        rows = []
        for zone in scores["zones"]:
            rows.append(
                [
                    zone["threshold"],
                    str(zone["reference_cells"]),
                    "this model",
                    *_scored(zone),
                    words.percent(zone["coverage"]),
                ]
            )
            rows += [["", "", label, *_scored(zone[key]), ""] for key, label in METHODS.items() if key in zone]
            rows.append(
                [
                    "",
                    "",
                    "half the reference, against the other",
                    words.number(zone["reference_noise_iou"], 3),
                    "",
                    "",
                    "",
                ]
            )
        columns = ("Threshold", "Cells", "Method", "IoU", "Missed", "Area ratio", "Intervals hold")
        tables.append(Table(f"Against {scores['reference_runs']} independent runs", columns, rows))
    if "learning_curve" in scores:
        curve = sorted(
            scores["learning_curve"],
            key=lambda row: [zone["threshold"] for zone in scores["zones"]].index(row["threshold"]),
        )
        rows = [[row["threshold"], str(row["runs"]), *_scored(row)] for row in curve]
        tables.append(Table("Learning curve", ("Threshold", "Runs", "IoU", "Missed", "Area ratio"), rows))
    return tables


@styled
def draw_r2(model: Model) -> Figure:
    figure, axes = panels(len(model.layers), 3, (3.7, 3.6))
    grid = model.site.grid
    for ax, (name, layer) in zip(axes, model.layers.items(), strict=True):
        r2 = np.full(grid.size + len(model.site.receptors), np.nan, np.float32)
        for tile in model.fields[layer.fields[-1]].tiles:
            r2[tile.points] = np.nan_to_num(tile.r2)
        r2 = r2[: grid.size].reshape(grid.shape)
        view = View.around(model.site, np.isfinite(r2))
        draw_ground(ax, view)
        image = paint(ax, view, view.thin(r2), cmap="cividis", vmin=0.5, vmax=1, alpha=0.9)
        outline(ax, view, r2 < GOOD_R2, "", VERMILION)
        draw_landmarks(ax, view, places=False)
        ax.set_title(name)
    figure.colorbar(
        image, ax=axes, shrink=0.7, extend="min", label=f"Leave-one-out R² of each tile (outlined under {GOOD_R2})"
    )
    return figure


@styled
def draw_against_reference(validation: Validation, name: str) -> Figure:
    risk, truth = validation.maps[name], validation.reference_zones[name]
    scores = next(zone for zone in validation.scores["zones"] if zone["threshold"] == name)
    view = View.around(risk.site, truth | risk.zone())
    subtitle = "IoU {}, missed {}, area ratio {}. ".format(*_scored(scores)) + words.conditions(risk) + "."
    sheet = Sheet(
        view, f"{risk.threshold.label} against crude Monte Carlo", subtitle, risk.warnings, words.credit(risk.threshold)
    )
    fill(sheet.ax, view, [(risk.zone("best"), POSSIBLE), (truth & ~risk.zone(), VERMILION)], 0.8)
    return sheet.finish(
        [
            outline(sheet.ax, view, risk.zone(), "Surrogate: conservative zone", BLUE, 1.6),
            Patch(color=POSSIBLE, alpha=0.8, lw=0, label="Surrogate: best estimate"),
            outline(sheet.ax, view, truth, f"{validation.scores['reference_runs']} solver runs", INK, 0.9),
            Patch(color=VERMILION, lw=0, label="Missed by the conservative zone"),
        ]
    )


@styled
def draw_learning_curve(validation: Validation) -> Figure:
    figure, axes = panels(3, 3, (3.6, 3.0))
    measures = {
        "iou": ("Overlap, IoU (0 to 1)", 1),
        "missed": ("Missed (% of the zone)", 100),
        "area_ratio": ("Area ratio (times)", 1),
    }
    for ax, (key, (label, scale)) in zip(axes, measures.items(), strict=True):
        for number, name in enumerate(validation.maps):
            rows = [
                row for row in validation.scores["learning_curve"] if row["threshold"] == name and row[key] is not None
            ]
            ax.plot(
                [row["runs"] for row in rows],
                [scale * row[key] for row in rows],
                ls=LINES[number % 4],
                marker=MARKERS[number % 7],
                label=name,
            )
        ax.set(xlabel="Training runs (count)", ylabel=label)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def validation_figures(validation: Validation) -> dict[str, Figure]:
    figures = {"r2": draw_r2(validation.model)} if validation.model.layers else {}
    figures |= {f"reference-{name}": draw_against_reference(validation, name) for name in validation.maps}
    if "learning_curve" in validation.scores:
        figures["learning-curve"] = draw_learning_curve(validation)
    return figures
