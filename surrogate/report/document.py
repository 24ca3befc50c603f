"""The report: one HTML file that needs nothing else."""

import shlex
from importlib import resources
from pathlib import Path

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from surrogate.report import html, words
from surrogate.report.checks import validation_figures, validation_tables
from surrogate.report.maps import draw_overview, draw_risk
from surrogate.report.style import BLUE, INK, panels, styled
from surrogate.risk.model import Model
from surrogate.risk.query import SAMPLES, Moment, Query, ask, time_text
from surrogate.risk.validation import Validation, validate
from surrogate.risk.zones import RiskMap, map_risk
from surrogate.study.files import write_whole
from surrogate.study.study import Overrides

LISTED_PLACES = 30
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


def command(query: Query, model_path: str, verb: str = "map", threshold: bool = True) -> str:
    """The command that gives the same answer."""
    parts = ["surrogate", verb, model_path, *(["--threshold", query.threshold.name] if threshold else [])]
    parts += ["--time", time_text(query.time)] if query.time != query.model.times[-1] else []
    for name, text in query.changed.items():
        parts += ["--set", f"{name}={text}"]
    parts += ["--samples", str(len(query.x))] if len(query.x) not in (1, SAMPLES) else []
    return shlex.join([*parts, "--out", "maps" if verb == "map" else "report.html"])


@styled
def draw_inputs(query: Query) -> Figure:
    figure, axes = panels(len(query.inputs), 4, (2.6, 2.1))
    for ax, (name, distribution) in zip(axes, query.inputs.items(), strict=True):
        unit = distribution.unit
        values = np.unique(distribution.quantile(np.linspace(0.001, 0.999, 400)))
        if distribution.weights:
            ax.bar([unit.write(value, 4) for value in values], distribution.density(values), 0.6, color=BLUE)
        else:
            ax.fill_between(
                unit.from_si(values), distribution.density(values) * unit.scale, color=BLUE, alpha=0.6, lw=0
            )
            trained = unit.from_si(query.model.design[name][:400])
            ax.plot(trained, np.zeros(len(trained)), "|", color=INK, ms=6, mew=0.4, clip_on=False)
        per = "probability" if distribution.weights else f"density (per {unit.text or 'unit'})"
        ax.set(
            xlabel=f"{name} ({unit.text or ('class' if unit.kind == 'stability class' else 'no unit')})",
            ylabel=per,
            ylim=(0, None),
        )
        ax.tick_params(labelsize=8)
    return figure


def _answer(risks: list[RiskMap], validation: Validation) -> list[str]:
    sentences = []
    for risk in sorted(risks, key=lambda risk: risk.zone().sum()):
        zone = risk.summary()["zones"]["conservative"]
        reach = f", reaching {words.reach_of(zone)} from the source" if zone["reach_m"] else ""
        where = (
            f"may be exceeded in an area of {words.size_of(zone)}{reach}"
            if zone["area_m2"]
            else "is not exceeded on this grid"
        )
        sentences.append(f"{risk.threshold.label} {where}.")
    return [
        html.tag("h2", "The answer"),
        html.bullets(sentences, "lead"),
        html.bullets(dict.fromkeys(message for risk in risks for message in risk.warnings), "warnings"),
        html.tag("p", validation.verdict, "good" if validation.fit_for_use else "bad"),
    ]


def _maps(risks: list[RiskMap]) -> list[str]:
    first = risks[0]
    parts = [
        html.tag("h2", "Maps"),
        html.tag(
            "p",
            "Plan on the conservative zones: they hold every place with more than a 1 in 40 chance "
            "of exceeding the threshold, allowing for the surrogate's own error.",
        ),
        html.picture(draw_overview(risks), "Conservative zones of all thresholds"),
        html.table("", words.ZONE_COLUMNS, map(words.zone_row, risks)),
        html.tag(
            "p",
            "A single run with the likeliest inputs gives the deterministic zones, drawn next "
            "in the same frame. What they leave out is what uncertainty adds.",
        ),
        html.picture(draw_overview(risks, "deterministic"), "Deterministic zones of all thresholds"),
        *(html.picture(draw_risk(risk), f"Probability of exceeding {risk.threshold.name}") for risk in risks),
    ]
    if 0 < len(first.site.receptors) <= LISTED_PLACES:
        rows = [
            [name, *(words.percent(risk.at_receptors.upper[at]) for risk in risks)]
            for at, name in enumerate(first.site.receptors.names)
        ]
        parts.append(
            html.table(
                "Conservative probability at named places", ["Place", *(risk.threshold.name for risk in risks)], rows
            )
        )
    return parts


def _assumptions(risks: list[RiskMap], model_name: str) -> list[str]:
    query = risks[0].query
    model, own_solver = query.model, "the solver's version" in query.model.facts["physics"]
    inputs = [[name, own.text, model.study.training_inputs[name].text] for name, own in query.inputs.items()]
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
        html.tag("h2", "Inputs"),
        html.picture(draw_inputs(query), "Distribution of each input; ticks mark the training runs"),
        html.table("", ("Input", "In this report", "In training"), inputs),
        html.table("", ("Threshold", "Level", "Issuer", "Status"), levels),
        html.tag("h2", "Assumptions and limits"),
        html.bullets(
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
        html.tag("h2", "To reproduce"),
        html.tag("pre", command(query, model_name, "report", threshold=False)),
        html.table("", ("Made with", "Value"), made.items()),
        html.tag("pre", tomli_w.dumps(model.study.document)),
    ]


def report_html(risks: list[RiskMap], validation: Validation, model_name: str = "model.h5") -> bytes:
    query = risks[0].query
    body = [
        html.tag("h1", query.model.study.title),
        html.tag("p", words.conditions(query) + ".", "quiet"),
        *_answer(risks, validation),
        *_maps(risks),
        html.tag("h2", "How far the surrogate can be trusted"),
        *(html.table(*table) for table in validation_tables(validation.scores)),
        *(html.picture(figure, name) for name, figure in validation_figures(validation).items()),
        *_assumptions(risks, model_name),
    ]
    style = resources.files("surrogate.report").joinpath("report.css").read_text("utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" '
        f'href="data:,">{html.tag("title", query.model.study.title)}<style>{style}</style>'
    )
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{chr(10).join(body)}</body></html>'.encode()


def write_report(
    model: Model,
    path: str | Path,
    inputs: Overrides | None = None,
    time: Moment = None,
    samples: int = SAMPLES,
    validation: Validation | None = None,
) -> Path:
    """Writes the report for every threshold. Without a `validation`, the verdict rests on leave-one-out."""
    risks = [map_risk(ask(model, name, inputs, time, samples)) for name in model.layers]
    write_whole(Path(path), report_html(risks, validation or validate(model)))
    return Path(path)
