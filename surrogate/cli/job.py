"""`surrogate run`: the whole job, for one study or for every scenario of a tree."""

import warnings
from pathlib import Path
from typing import Any

import surrogate
from surrogate.cli import options as o
from surrogate.cli.queries import show_maps, show_statistics
from surrogate.cli.studies import show_check
from surrogate.cli.terminal import Terminal, session
from surrogate.cli.training import save_model, show_runs
from surrogate.study.errors import InputError, SurrogateWarning


def _one(terminal: Terminal, study: Any, runs: int | None, folder: Path, threads: int | None, where: Any) -> None:
    from surrogate.report.document import report_html
    from surrogate.risk.belief import believe
    from surrogate.risk.query import ask
    from surrogate.risk.zones import map_risk
    from surrogate.study.files import write_whole

    stored = surrogate.simulate(study, runs, folder / "runs", threads=threads, progress=terminal.progress, **where)
    show_runs(terminal, stored)
    model = surrogate.fit(stored, progress=terminal.progress, **where)
    save_model(terminal, model, folder / "model.h5")
    belief = believe(model, samples=model.samples)
    if risks := [map_risk(ask(belief, name)) for name in model.layers]:
        show_maps(terminal, risks, folder / "maps")
    if model.outputs:
        show_statistics(terminal, model.statistics(), folder / "statistics")
    validation = surrogate.validate(model)
    write_whole(folder / "report.html", report_html(belief, risks, validation))
    terminal.result |= {"report": folder / "report.html", "verdict": validation.verdict}
    terminal.say(f"{validation.verdict}\nReport: {folder / 'report.html'}")


def _tree(
    terminal: Terminal, studies: list[Any], runs: int | None, folder: Path, threads: int | None, where: Any
) -> None:
    from surrogate.report import comparison
    from surrogate.study.trees import leaf_label, leaf_name

    outcomes: list[comparison.Outcome] = []
    for study in studies:
        terminal.progress("Scenarios", len(outcomes), len(studies))
        own = folder / leaf_name(study.branches)
        with warnings.catch_warnings(record=True) as caught:  # they are shown once, with their scenarios
            warnings.simplefilter("always", SurrogateWarning)
            try:
                model = surrogate.fit(surrogate.simulate(study, runs, own / "runs", threads=threads, **where), **where)
            except InputError as error:
                raise InputError(f"scenario {leaf_label(study.branches)}: {error}") from None
            model.save(own / "model.h5")
            rows, validation = model.statistics().rows(), surrogate.validate(model)
        said = [str(one.message) for one in caught if one.category is SurrogateWarning]
        said += [] if validation.fit_for_use else [validation.verdict]
        outcomes.append(comparison.Outcome(study.branches, rows, list(dict.fromkeys(said))))
    terminal.progress("Scenarios", len(studies), len(studies))
    terminal.result |= {"scenarios": len(studies), "comparison": comparison.comparison_records(outcomes)}
    terminal.table(*comparison.comparison_table(outcomes))
    for message in comparison.warning_lines(outcomes):
        terminal.warn(message)
    title = studies[0].title.removesuffix(f"({leaf_label(studies[0].branches)})").strip() or folder.name
    terminal.wrote(comparison.write_comparison(title, outcomes, folder), folder)


def run(
    study: o.StudyName,
    runs: o.RunCount = None,
    out: o.Out = None,
    set_: o.Set = None,
    branch: o.Branch = None,
    scheduler: o.Scheduler = None,
    device: o.Device = "auto",
    threads: o.Threads = None,
    json: o.Json = False,
) -> None:
    """The whole job: check, simulate, fit, map and report. Resumes. For a tree, it compares every scenario.

    Example: surrogate run port-ammonia --runs 100
    """
    with session(json) as terminal:
        from surrogate.risk.trainable import check_plan
        from surrogate.study.trees import leaf_name

        first, *others = studies = surrogate.load_scenarios(study, o.overrides(set_), o.branches(branch))
        for own in studies:
            check_plan(own, own.spec.design.runs if runs is None else runs)
        leaf, where = leaf_name(first.branches), {"scheduler": scheduler, "device": device}
        folder = out or o.results_folder(first.name.removesuffix(f"_{leaf}") if leaf else first.name)
        show_check(terminal, surrogate.check(first, runs, "auto" if scheduler else device), folder / "site.png")
        if others:
            terminal.say(f"That is the first of {len(studies)} scenarios.")
            _tree(terminal, studies, runs, folder, threads, where)
        else:
            _one(terminal, first, runs, folder / leaf, threads, where)
