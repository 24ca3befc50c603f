"""Commands that ask a model."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import surrogate
from surrogate.cli import options as o
from surrogate.cli.terminal import Terminal, session


def show_maps(terminal: Terminal, risks: list[Any], folder: Path, formats: Iterable[str] = ()) -> None:
    from surrogate.report import words
    from surrogate.report.folders import write_maps

    terminal.result["maps"] = [risk.summary() for risk in risks]
    terminal.table("", words.ZONE_COLUMNS, map(words.zone_row, risks))
    terminal.wrote(write_maps(risks, folder, formats), folder)


def _place(text: str) -> str | tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        return text
    return x, y


def map_(
    model: o.ModelPath,
    set_: o.Set = None,
    threshold: o.Thresholds = None,
    time: o.Time = None,
    samples: o.Samples = 3900,
    at: Annotated[list[str] | None, Option(help="Also report on a named place, or on X,Y.")] = None,
    formats: Annotated[list[str] | None, Option("--format", help="Also write gpkg, kml, nc, csv, or all.")] = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Danger-zone maps from a model.

    Example: surrogate map model.h5 --threshold SEI --set direction_1="normal(181, 3) deg" --out maps
    """
    with session(json) as terminal:
        from surrogate.report.words import percent

        loaded = surrogate.load_model(model)
        risks = [loaded.risk_map(name, o.overrides(set_), time, samples) for name in threshold or loaded.layers]
        if at:
            terminal.result["places"] = places = [risk.at(_place(text)) for text in at for risk in risks]
            rows = [
                (
                    p["name"],
                    p["threshold"],
                    *(percent(p["probability"][key]) for key in ("best", "upper")),
                    " / ".join(f"{v:.2g}" for v in p["ratio"].values()),
                )
                for p in places
            ]
            terminal.table(
                "",
                ("Place", "Threshold", "Probability", "Conservative", "Exposure over threshold, 5 / 50 / 95 / 97.5 %"),
                rows,
            )
        show_maps(terminal, risks, out or o.beside(model, "maps"), formats or ())


def validate(
    model: o.ModelPath,
    reference: o.Reference = None,
    quick: Annotated[
        bool, Option("--quick", help="Leave out the paper's rule and the learning curve, which fit again.")
    ] = False,
    training_runs: Annotated[Path | None, Option(help="Where the training runs are, if they have moved.")] = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """How far a model can be trusted: by leave-one-out, or against crude Monte Carlo.

    Example: surrogate validate model.h5 --reference reference-runs
    """
    with session(json) as terminal:
        from surrogate.report.checks import validation_tables
        from surrogate.report.folders import write_validation

        found = surrogate.validate(
            surrogate.load_model(model), reference, quick=quick, training_runs=training_runs, progress=terminal.progress
        )
        terminal.result |= found.scores
        for table in validation_tables(found.scores):
            terminal.table(*table)
        for message in found.scores["warnings"]:
            terminal.warn(message)
        folder = out or o.beside(model, "validation")
        terminal.wrote(write_validation(found, folder), folder)
        terminal.say(found.verdict, "bold" if found.fit_for_use else "bold red")


def report(
    model: o.ModelPath,
    set_: o.Set = None,
    time: o.Time = None,
    samples: o.Samples = 3900,
    reference: o.Reference = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """One HTML file to hand over: answer, maps, validation, assumptions.

    Example: surrogate report model.h5 --out report.html
    """
    with session(json) as terminal:
        loaded = surrogate.load_model(model)
        found = surrogate.validate(loaded, reference, quick=True, progress=terminal.progress)
        path = surrogate.write_report(
            loaded, out or o.beside(model, "report.html"), o.overrides(set_), time, samples, found
        )
        terminal.result["verdict"] = found.verdict
        terminal.wrote([path], path)
