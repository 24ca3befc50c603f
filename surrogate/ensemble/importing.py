"""Stores another solver's results as runs."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.ensemble import identity, store
from surrogate.ensemble.design_table import plain_id, read_design
from surrogate.ensemble.foreign import (
    ENDINGS,
    Found,
    VoidField,
    check_orientation,
    on_grid,
    read_file,
    to_fields,
    to_level,
)
from surrogate.ensemble.runfile import encode_run
from surrogate.ensemble.scattered import Scattered
from surrogate.ensemble.store import Runs
from surrogate.ensemble.workers import Progress, silent, workers
from surrogate.site.grid import make_grid
from surrogate.site.receptors import read_positions
from surrogate.site.site import build_site
from surrogate.study.errors import InputError, warn
from surrogate.study.schema import FieldSource
from surrogate.study.study import Study, validated


def match_files(ids: list[str], pattern: str) -> dict[str, Path]:
    """Each id's file, from a folder, a wildcard, or a pattern with {run} where the id stands."""
    if Path(pattern).is_dir():
        paths = [
            path
            for path in Path(pattern).rglob("*")
            if path.suffix.lower() in ENDINGS and not path.name.startswith(".")
        ]
    else:
        paths = [Path(name) for name in glob.glob(pattern.replace("{run}", "*"))]  # noqa: PTH207
    if not paths:
        raise InputError(f"{pattern}: no field files ({', '.join(ENDINGS)}) were found.")
    if "{run}" in pattern:
        rule = re.escape(str(Path(pattern))).replace(r"\{run\}", "(.+?)").replace(r"\*", ".*?")
        words = [[match[1] if (match := re.fullmatch(rule, str(path))) else ""] for path in paths]
    elif all(one.isdecimal() for one in ids):
        # A number that is the same in every name, like the 2 of NO2, is no id.
        words = [re.findall(r"\d+", str(path.with_suffix(""))) for path in paths]
        common = reduce(Counter.__and__, map(Counter, words)) if len(paths) > 1 else Counter(words[0][:-1])
        words = [list(Counter(own) - common) for own in words]
    else:
        words = [
            [one for one in ids if re.search(rf"(?<![a-z\d]){re.escape(one)}(?![a-z\d])", str(path).lower())]
            for path in paths
        ]
    matched: dict[str, Path] = {}
    known = set(ids)
    for path, own in zip(paths, words, strict=True):
        named = set(map(plain_id, own))
        if len(named) != 1 or not named <= known:
            cause = (
                f"is of run {min(named)}, which the design does not have"
                if len(named) == 1
                else "does not show one run's id"
            )
            raise InputError(f"{path} {cause}. Check the ids, or give a pattern such as 'fields/dose_{{run}}.tif'.")
        if (one := named.pop()) in matched:
            raise InputError(
                f"{matched[one]} and {path} are both of run {one}. Give a pattern such as 'fields/dose_{{run}}.tif'."
            )
        matched[one] = path
    return matched


def _readers(
    design: Path, ids: list[str] | None, count: int, fields: str, variable: str | None
) -> dict[int, Callable[[], Found]]:
    """For each line of the design that has a field, how to read it."""
    if not Path(fields).is_file():
        if ids is None:
            raise InputError(f"{design} has no `run` column, so files cannot be matched to its rows. Add one.")
        files = match_files(ids, fields)
        return {line: partial(read_file, files[one], variable) for line, one in enumerate(ids) if one in files}
    whole = read_file(Path(fields), variable)
    if whole.values.ndim < 2 or len(whole.values) != count:
        raise InputError(f"{fields} is {whole.values.shape}, but must be runs × points, and {design} has {count} runs.")
    if ids and all(one.isdecimal() for one in ids) and sorted(ids, key=int) != ids:
        raise InputError(
            f"{design} is not in the order of its ids, so the rows of {fields} could follow either. Sort it."
        )
    rows = whole.values[:, None] if whole.grid else whole.values
    return {line: partial(replace, whole, values=rows[line], times=None) for line in range(count)}


def _output_times(study: Study, first: Found, source: FieldSource) -> np.ndarray:
    """The study's, or else the files' own. A single map with no time at all is at 0."""
    if study.spec.output:
        return study.times
    return np.array([source.exposure or 0.0]) if first.times is None else first.times


def _field_names(study: Study, source: FieldSource) -> list[str]:
    if not study.thresholds:
        raise InputError("the study has no threshold. Add a [[threshold]], or a substance and output.thresholds.")
    names = source.gives(list(dict.fromkeys(name for own in study.thresholds.values() for name in own.limits)))
    for name, threshold in study.thresholds.items():
        if not set(threshold.limits) <= set(names):
            raise InputError(
                f"threshold {name} cannot be judged on a {source.quantity} alone. "
                "Give --exposure, the time for which it is steady."
            )
    return names


def _check_same_runs(
    folder: Path, stated: dict[str, Any], physics: dict[str, Any], rows: list[dict[str, float]]
) -> None:
    """Runs that are in the folder already must be rows of this import."""
    if not store.rows_in(folder, ".h5"):
        return
    old = store.load_runs(folder)
    same = old.manifest.get("imported") == stated and old.manifest["physics"] == physics
    if not same or any(
        rows[row : row + 1] != [header.inputs] for row, header in zip(old.rows, old.headers, strict=True)
    ):
        raise InputError(f"{folder} holds other runs. They are left as they are. Use another --out, or delete it.")


def import_runs(
    design: str | Path,
    fields: str | Path,
    study: Study,
    out: str | Path,
    *,
    quantity: str,
    unit: str,
    variable: str | None = None,
    first_row: str | None = None,
    exposure: str | None = None,
    points: str | Path | None = None,
    variance: str | Path | None = None,
    allow_missing: bool = False,
    progress: Progress = silent,
) -> Runs:
    """Stores the runs in the folder `out`. Repeating it with more rows extends them.

    `fields` is a folder or pattern with one file per run, or one runs × points array. The other arguments are
    the options of `surrogate import`.
    """
    stated = {"quantity": quantity, "unit": unit, "variable": variable, "first_row": first_row, "exposure": exposure}
    source, folder = validated(FieldSource, stated), Path(out)
    ids, inputs = read_design(study, Path(design))
    count = len(next(iter(inputs.values())))
    readers = _readers(Path(design), ids, count, str(fields), variable)
    variances = _readers(Path(design), ids, count, str(variance), variable) if variance else {}
    if variance and readers.keys() - variances.keys():
        raise InputError(
            f"{variance}: {len(readers.keys() - variances.keys())} runs have a field and no variance. Add them."
        )
    ids = ids or [str(line) for line in range(count)]
    if (missing := [one for line, one in enumerate(ids) if line not in readers]) and not allow_missing:
        raise InputError(
            f"{len(missing)} runs have no field: {', '.join(missing[:8])}. Add them, or use --allow-missing."
        )
    grid = make_grid(study.site) if study.spec.site else None
    scattered = Scattered.of(read_positions(Path(points), grid)[1], grid) if points else None

    def read(reader: Callable[[], Found]) -> Found:
        found = reader()
        if scattered is None:
            return on_grid(found, source, grid)
        if found.values.shape[-1] != len(scattered.cell_of):
            raise InputError(
                f"{found.path} has {found.values.shape[-1]} values in a run, "
                f"and {points} has {len(scattered.cell_of)} points."
            )
        return Found(found.path, scattered.paint(found.values.reshape(-1, len(scattered.cell_of))), scattered.grid)

    first = read(readers[min(readers)])
    grid = first.grid
    site = replace(build_site(study, grid), known=scattered.known if scattered else None)
    times = _output_times(study, first, source)
    names = _field_names(study, source)
    if variance:
        if quantity != "dose" and not exposure:
            raise InputError("--variance is that of a dose, or of a concentration averaged over --exposure. Give that.")
        names = list(dict.fromkeys([*names, "dose"]))
    numbered = all(one.isdecimal() for one in ids)
    order = sorted(range(count), key=lambda line: int(ids[line]) if numbered else line)
    row_of = {line: row for row, line in enumerate(order)}
    values_of = [{name: float(values[line]) for name, values in inputs.items()} for line in range(count)]

    def convert(line: int) -> bytes | str:
        if line not in readers:
            return "it has no field"
        try:
            result = to_fields(found := read(readers[line]), source, site, times, names, study.density)
            if variances:  # converted as a dose is, and then by the same factor again
                once = to_fields(read(variances[line]), source, site, times, ["dose"], study.density).values["dose"]
                result.values["dose_variance"] = once * np.float32(
                    to_level(source, study.density) * (source.exposure or 1)
                )
        except VoidField as error:
            return str(error)
        check_orientation(result.map(names[0])[-1], site, found.path)
        return encode_run(study, values_of[line], result)

    with store.writing_to(folder), workers() as pool:
        physics = identity.physics(study, own_solver=False)
        _check_same_runs(folder, stated, physics, [values_of[line] for line in order])
        store.begin(
            folder,
            study,
            site,
            seed=None,
            times=times.tolist(),
            fields=names + ["dose_variance"] * bool(variance),
            physics=physics,
            sampling={},
            imported=stated,
            ids=[ids[line] for line in order],
        )
        for done, (line, future) in enumerate(pool.map(convert, order), 1):
            store.record(folder, row_of[line], values_of[line], future.result())
            progress("Importing", done, count)
    runs = store.load_runs(folder)
    if runs.failures:
        warn(f"{len(runs.failures)} of {count} runs have no values, and are recorded as failed.")
    return runs
