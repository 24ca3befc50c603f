"""Tables and figures of consequences."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from surrogate.report import words
from surrogate.report.basemap import View, draw_ground, draw_landmarks, paint
from surrogate.report.style import LINES, SERIES, SEVERITY, headed, panels, plain_log, styled
from surrogate.report.words import Table
from surrogate.risk.consequences import Consequences
from surrogate.risk.spread import CURVE, Spread, described
from surrogate.risk.totals import WAYS

LISTED_PLACES = 120  # rows
MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 240, 480, 1440)
HEADINGS = {"mean_dose": "Mean dose", "fluctuating": "Fluctuating dose", "conservative": "With the surrogate's error"}


def _quantities(found: Consequences) -> list[tuple[str, str, dict[str, np.ndarray]]]:
    """Each total's name and unit, and its samples by way of counting."""
    listed = [("Casualties", "deaths", found.casualties)]
    listed += [(f"People above {name}", "people", own.people) for name, own in found.totals.items()]
    for name, own in found.totals.items():
        listed.append((f"Area above {name}", "ha", {way: values / 1e4 for way, values in own.area.items()}))
    return [quantity for quantity in listed if quantity[2]]


def total_records(found: Consequences) -> list[dict[str, Any]]:
    return [
        {"total": name, "unit": unit, "counted": way, **described(values), "warnings": " ".join(found.warnings)}
        for name, unit, by_way in _quantities(found)
        for way, values in by_way.items()
    ]


def curve_records(found: Consequences) -> list[dict[str, Any]]:
    return [
        {"total": name, "unit": unit, "counted": way, "probability": probability, "exceeds": value}
        for name, unit, by_way in _quantities(found)
        for way, values in by_way.items()
        for probability, value in zip(*described(values, curve=True)["exceedance"].values(), strict=True)
    ]


def place_records(found: Consequences) -> list[dict[str, Any]]:
    return [
        {key: place[key] for key in ("name", "x", "y", "threshold", "earliest_s", "dose_unit")}
        | {f"{group}_{key}": value for group in ("probability", "ratio", "dose") for key, value in place[group].items()}
        for place in found.places
    ]


def consequence_tables(found: Consequences) -> list[Table]:
    def cell(values: np.ndarray | None) -> str:
        own = None if values is None else Spread.of(values)
        return "–" if own is None else f"{words.amount(own.mean)} ({words.amount(own.p5)} to {words.amount(own.p95)})"

    rows = [[f"{name} ({unit})", *(cell(by_way.get(way)) for way in WAYS)] for name, unit, by_way in _quantities(found)]
    where = f", inside {found.inside}" if found.inside else ""
    tables = [Table(f"In one release{where}: mean (5th to 95th percentile)", ("Total", *HEADINGS.values()), rows)]
    risks = {risk.threshold.name: risk for risk in found.risks}
    reached = sorted(
        (own for own in found.places if own["probability"]["upper"] >= words.NEGLIGIBLE), key=lambda own: own["name"]
    )
    rows = [
        [
            own["name"],
            own["threshold"],
            *(words.percent(own["probability"][bound]) for bound in ("best", "upper")),
            words.dose_range(risks[own["threshold"]], own),
            words.minutes(own["earliest_s"]),
        ]
        for own in reached[:LISTED_PLACES]
    ]
    title = "Named places" + (
        f": the first {LISTED_PLACES} rows" if len(reached) > LISTED_PLACES else ". Any not listed is under 0.1 %"
    )
    columns = ("Place", "Threshold", "Probability", "Conservative", "Exposure, 5 to 95 %", "May be passed after")
    return tables + [Table(title, columns, rows)] * bool(found.places)


@styled
def draw_curves(found: Consequences) -> Figure:
    quantities = _quantities(found)
    quantities = [own for own in quantities if own[1] != "ha"] or quantities
    figure, axes = panels(len(quantities), 4 if len(quantities) > 6 else 3, (2.9, 2.6))
    entries = {}
    for ax, (name, unit, by_way) in zip(axes, quantities, strict=True):
        for number, way in enumerate(WAYS):
            if way in by_way:
                curve = np.quantile(by_way[way], 1 - CURVE)
                (entries[HEADINGS[way]],) = ax.semilogy(curve, 100 * CURVE, LINES[number], color=SERIES[number])
        ax.set(title=name, xlabel=f"More than ({unit})", ylabel="Probability (%)", ylim=(0.1, 110), xlim=(0, None))
        ax.locator_params(axis="x", nbins=4)
        plain_log(ax.yaxis)
    figure.legend(entries.values(), entries.keys(), loc="outside right center")
    figure.set_figwidth(figure.get_figwidth() + 1.8)
    return headed(figure, f"How large one release may be. {words.conditions(found.risks[0])}.", found.warnings)


@styled
def draw_earliest(found: Consequences) -> Figure:
    figure, axes = panels(len(found.risks), 3, (3.7, 3.6))
    latest = max(np.nan_to_num(times).max() for times in found.earliest.values()) / 60
    edges = [0, *MINUTES[: np.searchsorted(MINUTES, latest, side="right") + 1]]
    colours = colormaps[SEVERITY].reversed()
    for ax, risk in zip(axes, found.risks, strict=True):
        view = View.around(risk.site, risk.zone())
        draw_ground(ax, view)
        soonest = -view.worst(np.nan_to_num(-found.earliest[risk.threshold.name], nan=-np.inf)) / 60
        image = paint(ax, view, np.ma.masked_invalid(soonest), cmap=colours, norm=BoundaryNorm(edges, 215))
        draw_landmarks(ax, view)
        ax.set_title(risk.threshold.label)
    figure.colorbar(image, ax=axes, shrink=0.7, label="May be passed after (min)")
    return headed(
        figure, f"How early each threshold may be passed. {words.conditions(found.risks[0])}.", found.warnings
    )
