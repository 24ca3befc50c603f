"""Commands that make runs and models. Heavy modules load inside each, so that --help and queries stay quick."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import surrogate
from surrogate.cli import options as o
from surrogate.cli.terminal import Terminal, session


def show_runs(terminal: Terminal, runs: Any) -> None:
    for message in runs.doubts:
        terminal.warn(message)
    terminal.result |= {"runs": len(runs), "failed": len(runs.failures), "folder": runs.folder}
    terminal.say(f"{len(runs)} runs are in {runs.folder}")


def save_model(terminal: Terminal, model: Any, path: Path) -> None:
    model.save(path)
    r2 = model.r2
    terminal.result |= {"model": path, "runs": model.runs, "r2": r2, "recipe": model.facts["recipe"]}
    if search := model.facts["recipe"]["search"]:
        terminal.say(
            f"Tuning: {search['trials']} trials; zone overlap {search['default']:.3f} "
            f"by default, {search['best']:.3f} at best."
        )
    terminal.say(
        f"Leave-one-out R²: median {r2['median']:.2f}; {r2['tiles_below_075']} "
        f"of {r2['tiles']} tiles under 0.75. Model: {path}"
    )


def solve(
    study: o.StudyName,
    set_: o.Set = None,
    branch: o.Branch = None,
    out: o.Out = None,
    device: o.Device = "auto",
    json: o.Json = False,
) -> None:
    """One solver run, at the inputs' modes: its fields, a map and receptors.csv.

    Example: surrogate solve port-ammonia --set rate="10 kg/s" --out one-run
    """
    with session(json) as terminal:
        from surrogate.report.folders import write_run
        from surrogate.report.words import amount, reach_of, size_of
        from surrogate.risk.zones import measure
        from surrogate.site.profiles import read_sections, section_views

        loaded = surrogate.load_study(study, o.overrides(set_), o.branches(branch))
        fields, folder = surrogate.solve(loaded, device), out or o.results_folder(loaded.name) / "solve"
        last = fields.last_maps()
        zones = [
            {"threshold": name, **measure(fields.site, own.exceeded(last))} for name, own in loaded.thresholds.items()
        ]
        terminal.result |= {"zones": zones, "inputs": loaded.modes, "notes": fields.site.notes}
        if zones:
            terminal.table(
                "",
                ("Threshold", "Area", "Reach"),
                [(zone["threshold"], size_of(zone), reach_of(zone)) for zone in zones],
            )
        if read := read_sections(loaded, {view: own[None] for view, own in section_views(loaded, fields).items()}):
            terminal.result["outputs"] = [
                {"output": own.name, "unit": own.unit, "value": own.values[0], "cut_short": own.cut.any()}
                for own in read
            ]
            rows = [(own.name, "over " * bool(own.cut.any()) + f"{amount(own.values[0])} {own.unit}") for own in read]
            terminal.table("", ("Output", "Value"), rows)
        terminal.wrote(write_run(loaded, fields, folder), folder)


def design(
    study: o.StudyName,
    runs: o.RunCount = None,
    seed: o.Seed = None,
    set_: o.Set = None,
    branch: o.Branch = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Write the Sobol design as CSV, for a solver of your own.

    Example: surrogate design port-ammonia --runs 400 --out design.csv
    """
    with session(json) as terminal:
        from surrogate.ensemble.design_table import write_design

        loaded = surrogate.load_study(study, o.overrides(set_), o.branches(branch))
        path = out or o.results_folder(loaded.name) / "design.csv"
        units = {name: distribution.unit.text for name, distribution in loaded.inputs.items()}
        terminal.result |= {"runs": write_design(loaded, path, runs, seed), "units": units}
        terminal.say("Units: " + ", ".join(f"{name} in {unit}" for name, unit in units.items() if unit))
        terminal.wrote([path], path)


def simulate(
    study: o.StudyName,
    runs: o.RunCount = None,
    seed: o.Seed = None,
    set_: o.Set = None,
    branch: o.Branch = None,
    scheduler: o.Scheduler = None,
    device: o.Device = "auto",
    threads: o.Threads = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Run the solver on the design. Resumes and extends.

    Example: surrogate simulate port-ammonia --runs 400 --out runs
    """
    with session(json) as terminal:
        loaded = surrogate.load_study(study, o.overrides(set_), o.branches(branch))
        stored = surrogate.simulate(
            loaded,
            runs,
            out,
            seed=seed,
            scheduler=scheduler,
            device=device,
            threads=threads,
            progress=terminal.progress,
        )
        show_runs(terminal, stored)


def import_(
    design: Annotated[Path, Argument(help="A table with a `run` column and one for each input.")],
    fields: Annotated[
        str, Argument(help="A folder, a pattern such as 'out/dose_{run}.nc', or one runs × points array.")
    ],
    quantity: Annotated[str, Option(help="dose or concentration.")],
    unit: Annotated[str, Option(help='Of the values: "mg/m3", "ppm", "kg s/m3", "ppm min".')],
    study: Annotated[
        str | None, Option(help="Gives the inputs and thresholds (default: the one beside DESIGN).")
    ] = None,
    variable: Annotated[str | None, Option(help="In a NetCDF or HDF5 file that holds several.")] = None,
    first_row: Annotated[str | None, Option(help="north or south, for arrays with no coordinates.")] = None,
    exposure: Annotated[
        str | None, Option(help="How long the concentration lasts, to derive toxic loads and means.")
    ] = None,
    points: Annotated[Path | None, Option(help="A table of x and y, for values at scattered points.")] = None,
    variance: Annotated[
        str | None, Option(help="As FIELDS, for the variance of the values, in --unit squared.")
    ] = None,
    allow_missing: Annotated[bool, Option("--allow-missing", help="Record runs with no field as failed.")] = False,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Store runs made by another solver.

    Example: surrogate import design.csv fields/ --study study.toml --quantity dose --unit "mg s/m3" --out runs
    """
    with session(json) as terminal:
        loaded = surrogate.load_study(study or design.parent)
        stored = surrogate.import_runs(
            design,
            fields,
            loaded,
            out or o.results_folder(loaded.name) / "runs",
            quantity=quantity,
            unit=unit,
            variable=variable,
            first_row=first_row,
            exposure=exposure,
            points=points,
            variance=variance,
            allow_missing=allow_missing,
            progress=terminal.progress,
        )
        show_runs(terminal, stored)


def fit(
    folder: Annotated[Path, Argument(metavar="RUNS", help="The folder that `simulate` or `import` wrote.")],
    runs: Annotated[int | None, Option(help="Train on the first so many (default: all).")] = None,
    tune: Annotated[bool, Option("--tune", help="Search for better settings.")] = False,
    tune_seconds: Annotated[float, Option(help="No trial starts after this long.")] = 120.0,
    seed: Annotated[int, Option(help="Of the search.")] = 0,
    rule: Annotated[str, Option(help="calibrated, or paper for raw dose with mean + 1.96 σ.")] = "calibrated",
    scheduler: o.Scheduler = None,
    device: o.Device = "auto",
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Train a model on stored runs.

    Example: surrogate fit runs --out model.h5
    """
    with session(json) as terminal:
        stored = surrogate.load_runs(folder)
        model = surrogate.fit(
            stored,
            first=runs,
            rule=rule,
            tune=tune,
            tune_seconds=tune_seconds,
            seed=seed,
            scheduler=scheduler,
            device=device,
            progress=terminal.progress,
        )
        path = out or stored.folder.parent / "model.h5"
        save_model(terminal, model, path / "model.h5" if path.is_dir() else path)
