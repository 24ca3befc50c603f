"""How results plot and display themselves. It is the one module here that `risk` may call."""

from collections.abc import Iterable

from surrogate.report import words
from surrogate.report.checks import validation_figures, validation_tables
from surrogate.report.maps import draw_risk
from surrogate.report.people import consequence_tables, draw_curves
from surrogate.report.spreads import draw_histograms, draw_profiles, statistics_table
from surrogate.report.style import ALARM, picture
from surrogate.report.unknowns import advice, draw_indices, sensitivity_tables
from surrogate.report.words import Table
from surrogate.risk.consequences import Consequences
from surrogate.risk.model import Model
from surrogate.risk.sensitivity import Sensitivity
from surrogate.risk.statistics import Statistics
from surrogate.risk.validation import Validation
from surrogate.risk.zones import RiskMap
from surrogate.study import markup
from surrogate.study.units import time_text

__all__ = ["draw_curves", "draw_histograms", "draw_indices", "draw_profiles", "draw_risk"]


def _shown(warnings: list[str], tables: Iterable[Table], *more: str) -> str:
    alarm = f'<div style="color: {ALARM}; font-weight: bold">{markup.bullets(warnings)}</div>' if warnings else ""
    return alarm + "".join([*(markup.table(*table) for table in tables), *more])


def show_model(model: Model) -> str:
    r2 = model.r2
    facts = (
        f"Trained on {model.runs} runs. Leave-one-out R²: median {r2['median']:.2f}, with {r2['tiles_below_075']} of "
        f"{r2['tiles']} tiles under 0.75. Output times: {', '.join(map(time_text, model.times))}."
    )
    return _shown(model.warnings, [], model.study._repr_html_(), markup.tag("p", facts))


def show_map(risk: RiskMap) -> str:
    table = Table("", words.ZONE_COLUMNS, [words.zone_row(risk)])
    return _shown(risk.warnings, [table], picture(draw_risk(risk), f"Probability of exceeding {risk.threshold.name}"))


def show_consequences(found: Consequences) -> str:
    return _shown(found.warnings, consequence_tables(found), markup.bullets(found.notes))


def show_sensitivity(found: Sensitivity) -> str:
    return _shown(found.warnings, sensitivity_tables(found), markup.tag("p", advice(found)))


def show_statistics(found: Statistics) -> str:
    return _shown(found.warnings, [statistics_table(found)])


def show_validation(found: Validation) -> str:
    pictures = (picture(figure, name) for name, figure in validation_figures(found).items())
    return markup.tag("h4", found.verdict) + _shown(
        found.scores["warnings"], validation_tables(found.scores), *pictures
    )
