"""The report: one HTML file that needs nothing else."""

from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from surrogate.report import words
from surrogate.report.checks import validation_figures, validation_tables
from surrogate.report.maps import draw_overview, draw_risk
from surrogate.report.people import consequence_tables, draw_curves, draw_earliest
from surrogate.report.spreads import statistics_figures, statistics_table
from surrogate.report.style import BLUE, INK, panels, picture, styled
from surrogate.report.unknowns import advice, draw_dominant, draw_indices, sensitivity_tables
from surrogate.risk.belief import Belief, WeatherFile, believe
from surrogate.risk.consequences import Consequences, count
from surrogate.risk.model import Model
from surrogate.risk.query import Moment, ask
from surrogate.risk.sensitivity import Sensitivity, analyse
from surrogate.risk.spread import Spread
from surrogate.risk.statistics import Statistics, gather
from surrogate.risk.validation import Validation, validate
from surrogate.risk.zones import RiskMap, map_risk
from surrogate.study import markup
from surrogate.study.files import write_whole
from surrogate.study.schema import SAMPLES
from surrogate.study.study import Overrides

SOLVER_LIMITS = [
    "The wind is mass-consistent, with empirical zones round buildings. It "
    "has no sea breeze, slope wind, or separation behind a cliff.",
    "Against measurements, half to nine tenths of concentrations are within "
    "a factor of two. The zones do not include that error.",
    "No gas is lost to the ground, to rain or to chemistry.",
]
LIMITS = [
    "Probabilities describe what is not known about the inputs, given that "
    "the release happens. They are not the chance of an accident.",
    "Exposure is that of a person who stays outdoors at one place. A building takes the value of the air at its walls.",
    "Outside a zone is not the same as safe: each place there has a probability of up to 2.5 %.",
    "Nothing is known beyond the edge of the map. Check each threshold "
    "against its issuer's own table before operational use.",
]


@styled
def draw_inputs(belief: Belief) -> Figure:
    figure, axes = panels(len(belief.inputs), 4, (2.6, 2.1))
    for ax, (name, distribution) in zip(axes, belief.inputs.items(), strict=True):
        unit = distribution.unit
        values = np.unique(distribution.quantile(np.linspace(0.001, 0.999, 400)))
        if belief.hours and name in belief.hours.values:
            drawn = belief.samples[name] % 360 if name in belief.hours.directions else belief.samples[name]
            if distribution.weights:
                values, counts = np.unique(drawn, return_counts=True)
                ax.bar([unit.write(value, 4) for value in values], counts / len(drawn), 0.6, color=BLUE)
            else:
                ax.hist(unit.from_si(drawn), 24, density=True, color=BLUE)
        elif distribution.weights:
            ax.bar([unit.write(value, 4) for value in values], distribution.density(values), 0.6, color=BLUE)
        else:
            ax.fill_between(
                unit.from_si(values), distribution.density(values) * unit.scale, color=BLUE, alpha=0.6, lw=0
            )
            trained = unit.from_si(belief.model.design[name][:400])
            ax.plot(trained, np.zeros(len(trained)), "|", color=INK, ms=6, mew=0.4, clip_on=False)
        per = "probability" if distribution.weights else f"density (per {unit.text or 'unit'})"
        ax.set(
            xlabel=f"{name} ({unit.text or ('class' if unit.kind == 'stability class' else 'no unit')})",
            ylabel=per,
            ylim=(0, None),
        )
        ax.tick_params(labelsize=8)
    return figure


def _answer(risks: list[RiskMap], warnings: list[str], validation: Validation, deaths: np.ndarray | None) -> list[str]:
    sentences = []
    for risk in sorted(risks, key=lambda risk: risk.zone().sum()):
        zone = risk.measures["conservative"]
        reach = f", reaching {words.reach_of(zone)} from the source" if zone["reach_m"] else ""
        reach += f", with {words.people_of(zone)} people in it" if zone["people"] else ""
        where = (
            f"may be exceeded in an area of {words.size_of(zone)}{reach}"
            if zone["area_m2"]
            else "is not exceeded on this grid"
        )
        sentences.append(f"{risk.threshold.label} {where}.")
    if deaths is not None:
        spread = Spread.of(deaths)
        sentences.append(
            f"If nobody shelters, the expected deaths are {words.amount(spread.mean)}; "
            f"in 1 release in 20 they are above {words.amount(spread.p95)}."
        )
    return [
        markup.tag("h2", "The answer"),
        markup.bullets(sentences, "lead"),
        markup.bullets(dict.fromkeys(warnings), "warnings"),
        markup.tag("p", validation.verdict, "good" if validation.fit_for_use else "bad"),
    ]


def _maps(risks: list[RiskMap]) -> list[str]:
    return [
        markup.tag("h2", "Maps"),
        markup.tag(
            "p",
            "Plan on the conservative zones: they hold every place with more than a 1 in 40 chance "
            "of exceeding the threshold, allowing for the surrogate's own error.",
        ),
        picture(draw_overview(risks), "Conservative zones of all thresholds"),
        markup.table("", words.ZONE_COLUMNS, map(words.zone_row, risks)),
        markup.tag(
            "p",
            "A single run with the likeliest inputs gives the deterministic zones, drawn next "
            "in the same frame. What they leave out is what uncertainty adds.",
        ),
        picture(draw_overview(risks, "deterministic"), "Deterministic zones of all thresholds"),
        *(picture(draw_risk(risk), f"Probability of exceeding {risk.threshold.name}") for risk in risks),
    ]


def _consequences(found: Consequences) -> list[str]:
    return [
        markup.tag("h2", "Who is affected, and when"),
        markup.tag(
            "p",
            "A zone holds every place that some release may reach. One release reaches only a part of it, "
            "and these are the totals for that part.",
        ),
        *(markup.table(*table) for table in consequence_tables(found)),
        markup.bullets(found.notes),
        picture(draw_curves(found), "Exceedance curves"),
        picture(draw_earliest(found), "Earliest time at which each threshold may be passed"),
    ]


def _sensitivity(found: Sensitivity) -> list[str]:
    return [
        markup.tag("h2", "Which unknown matters most"),
        markup.tag("p", advice(found)),
        picture(draw_indices(found), "Sobol indices"),
        picture(draw_dominant(found), "The input that dominates at each point"),
        *(markup.table(*table) for table in sensitivity_tables(found, ("total",))),
    ]


def _statistics(found: Statistics) -> list[str]:
    figures = statistics_figures(found, found.sections(), found.concentrations())
    return [markup.table(*statistics_table(found)), *(picture(figure, name) for name, figure in figures.items())]


def _assumptions(belief: Belief, risks: list[RiskMap], model_name: str) -> list[str]:
    model, own_solver = belief.model, "the solver's version" in belief.model.facts["physics"]
    recorded = dict.fromkeys(belief.hours.values, belief.hours.path.name) if belief.hours else {}
    inputs = [
        [name, recorded.get(name, own.text), model.study.training_inputs[name].text]
        for name, own in belief.inputs.items()
    ]
    levels = [
        [risk.threshold.label, risk.threshold.statement, risk.threshold.issuer, risk.threshold.status] for risk in risks
    ]
    made = {"seed": model.facts["seed"], "runs": model.runs, "rule": model.facts["rule"], **model.facts["packages"]}
    made |= {
        f"SHA-256 of {key}": value
        for key, value in model.facts["physics"].items()
        if isinstance(value, str) and len(value) == 64
    }
    passive = ["The gas is taken to follow the wind, neither heavier nor lighter than air."] * any(
        r.follows_wind for r in model.study.spec.release
    )
    return [
        markup.tag("h2", "Inputs"),
        picture(draw_inputs(belief), "Distribution of each input; ticks mark the training runs"),
        markup.table("", ("Input", "In this report", "In training"), inputs),
        markup.table("", ("Threshold", "Level", "Issuer", "Status"), levels) if levels else "",
        markup.tag("h2", "Assumptions and limits"),
        markup.bullets(
            [
                *LIMITS,
                *(
                    [*passive, *SOLVER_LIMITS]
                    if own_solver
                    else ["The runs come from another solver, whose limits apply."]
                ),
                *model.site.notes,
            ]
        ),
        markup.tag("h2", "To reproduce"),
        markup.tag(
            "pre",
            words.command(risks[0], model_name, "report")
            if risks
            else words.belief_command(belief, model_name, "report", []),
        ),
        markup.table("", ("Made with", "Value"), made.items()),
        markup.tag("pre", tomli_w.dumps(model.study.document)),
    ]


def page(title: str, body: list[str]) -> bytes:
    style = resources.files("surrogate.report").joinpath("report.css").read_text("utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" '
        f'href="data:,">{markup.tag("title", title)}<style>{style}</style>'
    )
    content = "\n".join([markup.tag("h1", title), *body])
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{content}</body></html>'.encode()


def report_html(belief: Belief, risks: list[RiskMap], validation: Validation, model_name: str = "model.h5") -> bytes:
    """`risks` are the maps of `belief`, if its model has thresholds. Warnings stand at the top, and on the maps."""
    model, warnings, deaths = belief.model, list(belief.warnings), None
    sections = []
    if risks:
        affected = count(risks)
        warnings = affected.warnings
        deaths = affected.casualties.get("fluctuating" if risks[0].fluctuation else "mean_dose")
        sections += [*_maps(risks), *_consequences(replace(affected, warnings=[]))]
        sections += _sensitivity(replace(analyse(risks), warnings=[])) if belief.unknowns else []
    if model.outputs:
        spreads = gather(belief, zones=False)
        warnings = [*warnings, *spreads.warnings]
        sections += [markup.tag("h2", "Concentrations")] * bool(risks) + _statistics(replace(spreads, warnings=[]))
    body = [
        markup.tag("p", words.conditions(risks[0]) + "." if risks else "; ".join(words.changes(belief)), "quiet"),
        *_answer(risks, warnings, validation, deaths),
        *sections,
        markup.tag("h2", "How far the surrogate can be trusted"),
        *(markup.table(*table) for table in validation_tables(validation.scores)),
        *(picture(figure, name) for name, figure in validation_figures(validation).items()),
        *_assumptions(belief, risks, model_name),
    ]
    return page(model.study.title, body)


def write_report(
    model: Model,
    path: str | Path,
    inputs: Overrides | None = None,
    time: Moment = None,
    samples: int = SAMPLES,
    validation: Validation | None = None,
    *,
    weather: WeatherFile = None,
    fluctuation: bool = False,
) -> Path:
    """Writes the report for every threshold. Without a `validation`, the verdict rests on leave-one-out."""
    belief = believe(model, inputs, samples, weather=weather)
    risks = [map_risk(ask(belief, name, time), fluctuation=fluctuation) for name in model.layers]
    write_whole(Path(path), report_html(belief, risks, validation or validate(model)))
    return Path(path)
