"""Runs a design, storing each run as it finishes. A campaign resumes and extends."""

import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.ensemble import identity, store
from surrogate.ensemble.runfile import encode_run, read_header
from surrogate.ensemble.store import Runs
from surrogate.ensemble.workers import Progress, silent, workers
from surrogate.site.fields import Fields
from surrogate.site.site import Site
from surrogate.study.errors import InputError, warn
from surrogate.study.schema import FLUCTUATION_FIELDS
from surrogate.study.study import Study, parse_study

FAILURES_BEFORE_GIVING_UP = 8  # when no run at all has worked
Task = tuple[int, dict[str, float]]  # a row of the design, and its inputs


@dataclass(frozen=True)
class Job:
    """What a worker needs to solve any row. It carries the site, so workers need no shared disk."""

    key: str
    document: dict[str, Any]
    name: str
    study_folder: Path
    site: Site
    fields: list[str]
    seed: int
    device: str
    out: Path


_solvers: dict[str, tuple[Study, Callable[[int, dict[str, float]], Fields]]] = {}  # this process's, for one job
_preparing = threading.Lock()


def _rounded(fields: Fields) -> Fields:
    """To 12 bits, far below the particles' noise; the files then compress to half. Rougher fields keep 5."""
    for name, values in fields.values.items():
        if values.dtype == np.float32:
            bits, dropped = values.view(np.uint32), 19 if name in FLUCTUATION_FIELDS else 12
            bits += 1 << dropped - 1
            bits &= ~np.uint32((1 << dropped) - 1)
    return fields


def _prepare(job: Job) -> tuple[Study, Callable[[int, dict[str, float]], Fields]]:
    with _preparing:
        if job.key not in _solvers:
            _solvers.clear()
            study = parse_study(job.document, job.name, job.study_folder)
            if study.spec.command:
                from surrogate.ensemble.outside import OutsideSolver

                _solvers[job.key] = study, OutsideSolver(study, job.site, job.fields, job.out / "work").run
            else:
                from surrogate.solver.run import Solver

                solver = Solver(study, job.site, job.device, fields=job.fields)
                _solvers[job.key] = study, lambda row, inputs: _rounded(solver.run(inputs, (job.seed, row)))
        return _solvers[job.key]


def solve_row(job: Job, task: Task, again: bool = True) -> bytes | str:
    """The run's file, or the cause of its failure. What would fail every run is raised instead."""
    study, solve = _prepare(job)
    try:
        fields = solve(*task)
        if not all(np.isfinite(values).all() for values in fields.values.values()):
            return "the solver gave values that are not finite"
        return encode_run(study, task[1], fields)
    except Exception as error:  # whatever it is, the other runs go on
        if again and isinstance(error, SystemError):  # Python 3.11's parser fails now and then, in two threads at once
            return solve_row(job, task, False)
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _is_good(path: Path, fields: list[str]) -> bool:
    if not path.exists():
        return False
    try:
        return set(fields) <= set(read_header(path).fields)
    except InputError:
        warn(f"{path} is damaged, and is run again.")
        return False


def _join(folder: Path, study: Study, made_by: dict[str, Any]) -> list[str]:
    """The fields to store, after checking that the folder's runs are of this study."""
    fields = study.field_names
    if study.spec.command:
        fields = study.spec.command.gives(fields)
    if not (folder / store.MANIFEST).exists() or not store.rows_in(folder, ".h5"):
        return fields
    old = store.read_manifest(folder)
    if changed := [key for part in made_by for key in identity.differences(old[part], made_by[part])]:
        raise InputError(
            f"the runs in {folder} were made with another study: {', '.join(changed[:6])} changed. "
            "They are left as they are. Use another --out, or delete that folder."
        )
    return list(dict.fromkeys([*old["fields"], *fields]))


def simulate(
    study: Study,
    runs: int | None = None,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: Progress = silent,
) -> Runs:
    """Solves the first `runs` rows of the study's design into the folder `out`, skipping those that are there.

    `runs` and `seed` default to the study's, and `out` to artifacts/<study>/runs. A reference for validation
    needs another seed. `scheduler` is the address of a Dask cluster.
    """
    folder = Path(out) if out is not None else Path("artifacts") / study.name / "runs"
    count = study.spec.design.runs if runs is None else runs
    seed = study.spec.design.seed if seed is None else seed
    design = study.design(count, seed)
    from surrogate.solver.validity import site_to_solve  # loads Warp

    site = site_to_solve(study)
    for message in site.warnings:
        warn(message)
    made_by = {
        "physics": identity.physics(study, own_solver=study.spec.command is None),
        "sampling": identity.sampling(study, seed),
    }
    with store.writing_to(folder):
        fields = _join(folder, study, made_by)
        store.begin(folder, study, site, seed=seed, times=study.times.tolist(), fields=fields, **made_by)
        tasks = [
            (row, {name: float(values[row]) for name, values in design.items()})
            for row in range(count)
            if not _is_good(store.run_path(folder, row), fields) or store.failure_path(folder, row).exists()
        ]
        job = Job(
            uuid.uuid4().hex, study.document, study.name, study.folder, site, fields, seed, device, folder.resolve()
        )
        try:
            _run_all(job, _by_wind(study, tasks), count, scheduler, threads, progress)
        finally:
            _solvers.pop(job.key, None)
    result = store.load_runs(folder).first(count)
    if result.failures:
        row, failure = next(iter(result.failures.items()))
        message = f"{len(result.failures)} of {count} runs failed. Run {row}: {failure['cause']}"
        if not result.rows:
            raise InputError(message)
        warn(f"{message}\nThe same command tries them again.")
    return result


def _by_wind(study: Study, tasks: list[Task]) -> list[Task]:
    """With wind from all round, not every solved field fits in memory, so runs go round the compass."""
    name = getattr(study.spec.weather[0].direction, "name", None) if study.spec.weather else None
    if name is None or study.spec.command or np.ptp(study.training_inputs[name].quantile([0.01, 0.99])) < 180:
        return tasks
    return sorted(tasks, key=lambda task: task[1][name] % 360)


def _run_all(
    job: Job, tasks: list[Task], count: int, scheduler: str | None, threads: int | None, progress: Progress
) -> None:
    done, failed = count - len(tasks), 0
    progress("Solving", done, count)
    if not tasks:
        return
    with workers(scheduler, threads) as pool:
        try:
            for (row, inputs), future in pool.map(solve_row, tasks, pool.share(job)):
                killed = type(future.exception()).__name__ == "KilledWorker"
                result = "it killed several workers, perhaps for lack of memory" if killed else future.result()
                store.record(job.out, row, inputs, result)
                failed += isinstance(result, str)
                done += 1
                if failed == done >= FAILURES_BEFORE_GIVING_UP:
                    raise InputError(f"the first {failed} runs all failed. Run {row}: {result}")
                progress("Solving", done, count)
        finally:
            if "command" in map(str.lower, job.document):
                from surrogate.ensemble.outside import stop_commands

                stop_commands()
