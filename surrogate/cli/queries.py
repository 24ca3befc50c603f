"""Commands that ask a model."""

from collections.abc import Iterable
from contextlib import suppress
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


def _model(path: Path, population: str | None) -> Any:
    model = surrogate.load_model(path)
    return model.with_population(population) if population else model


def _numbers(text: str) -> Any:
    """Coordinates, if it is a list of numbers; otherwise a name."""
    try:
        return tuple(map(float, text.split(","))) if "," in text else text
    except ValueError:
        return text


def map_(
    model: o.ModelPath,
    set_: o.Set = None,
    threshold: o.Thresholds = None,
    time: o.Time = None,
    samples: o.Samples = 3900,
    weather: o.Weather = None,
    fluctuation: o.Fluctuation = False,
    population: o.Population = None,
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
        from surrogate.risk.belief import believe
        from surrogate.risk.query import ask_each
        from surrogate.risk.zones import map_risk

        belief = believe(_model(model, population), o.overrides(set_), samples, weather=weather)
        risks = [map_risk(query, fluctuation=fluctuation) for query in ask_each(belief, threshold, time)]
        if at:
            terminal.result["places"] = places = [risk.at(_numbers(text)) for text in at for risk in risks]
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


def consequences(
    model: o.ModelPath,
    set_: o.Set = None,
    threshold: o.Thresholds = None,
    time: o.Time = None,
    samples: o.Samples = 3900,
    weather: o.Weather = None,
    population: o.Population = None,
    inside: Annotated[str | None, Option(help="Count only in a file's polygons, or in XMIN,YMIN,XMAX,YMAX.")] = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """People, area and casualties as distributions, and how early each place is reached.

    Example: surrogate consequences model.h5 --threshold SEI --inside district.gpkg
    """
    with session(json) as terminal:
        from surrogate.report.folders import write_consequences
        from surrogate.report.people import consequence_tables

        found = _model(model, population).consequences(
            threshold, o.overrides(set_), time, samples, weather=weather, inside=inside and _numbers(inside)
        )
        terminal.result |= found.summary()
        for table in consequence_tables(found):
            terminal.table(*table)
        terminal.say("\n".join(found.notes))
        folder = out or o.beside(model, "consequences")
        terminal.wrote(write_consequences(found, folder), folder)


def sensitivity(
    model: o.ModelPath,
    set_: o.Set = None,
    threshold: o.Thresholds = None,
    time: o.Time = None,
    samples: Annotated[int | None, Option(help="More narrow the intervals (default: 512 to 8192).")] = None,
    weather: o.Weather = None,
    population: o.Population = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Which unknown matters most: Sobol indices, and a map of the input that dominates.

    Example: surrogate sensitivity model.h5 --threshold SEI
    """
    with session(json) as terminal:
        from surrogate.report.folders import write_sensitivity
        from surrogate.report.unknowns import advice, sensitivity_tables

        found = _model(model, population).sensitivity(threshold, o.overrides(set_), time, samples, weather=weather)
        terminal.result |= found.summary()
        for table in sensitivity_tables(found):
            terminal.table(*table)
        terminal.say(advice(found), "bold")
        folder = out or o.beside(model, "sensitivity")
        terminal.wrote(write_sensitivity(found, folder), folder)


def show_statistics(terminal: Terminal, found: Any, folder: Path) -> None:
    from surrogate.report.folders import write_statistics
    from surrogate.report.spreads import statistics_table

    terminal.result |= found.summary()
    terminal.table(*statistics_table(found))
    terminal.wrote(write_statistics(found, folder), folder)


def statistics(
    model: o.ModelPath,
    set_: o.Set = None,
    samples: Annotated[int | None, Option(help="Of the Monte Carlo (default: the study's).")] = None,
    weather: o.Weather = None,
    population: o.Population = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Mean, percentiles, coefficient of variation and histogram of every output; profiles and sections.

    Example: surrogate statistics artifacts/tank-fire --samples 20000
    """
    with session(json) as terminal:
        found = _model(model, population).statistics(o.overrides(set_), samples, weather=weather)
        show_statistics(terminal, found, out or o.beside(model, "statistics"))


def serve(
    model: o.ModelPath,
    host: Annotated[str, Option(help="Any but the default lets other machines in, with no password.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any that is free.")] = 8050,
    allow_host: Annotated[list[str] | None, Option(help="Another name by which browsers reach this machine.")] = None,
    population: o.Population = None,
    json: o.Json = False,
) -> None:
    """A live map in the browser, with a control for each input. It needs no internet.

    Example: surrogate serve artifacts/port-ammonia
    """
    with session(json) as terminal:
        from surrogate.report.live.server import LiveServer

        server = LiveServer(_model(model, population), str(model), host, port, allow_host or [])
        terminal.result["url"] = server.url
        terminal.say(f"Open {server.url} in a browser. Ctrl-C stops it.")
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()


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
    weather: o.Weather = None,
    fluctuation: o.Fluctuation = False,
    population: o.Population = None,
    reference: o.Reference = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """One HTML file to hand over: answer, maps, consequences, validation, assumptions.

    Example: surrogate report model.h5 --out report.html
    """
    with session(json) as terminal:
        loaded = _model(model, population)
        found = surrogate.validate(loaded, reference, quick=True, progress=terminal.progress)
        path = surrogate.write_report(
            loaded,
            out or o.beside(model, "report.html"),
            o.overrides(set_),
            time,
            samples,
            found,
            weather=weather,
            fluctuation=fluctuation,
        )
        terminal.result["verdict"] = found.verdict
        terminal.wrote([path], path)
