"""The design as a table, for a solver of the user's own."""

import csv
import io
from pathlib import Path

import numpy as np

from surrogate.study.design import Samples
from surrogate.study.errors import InputError
from surrogate.study.files import write_whole
from surrogate.study.limits import check_limit
from surrogate.study.study import Study
from surrogate.study.tables import is_missing_code, read_table

ID_COLUMN = {"run": ("id", "run_id", "case", "scenario")}


def write_design(study: Study, path: Path, runs: int | None = None, seed: int | None = None) -> int:
    """A `run` column, then each input in the unit that the study states it in. Returns the number of rows."""
    design = study.design(runs, seed)
    if not design:
        raise InputError(f"study '{study.name}' has no [inputs], so there is no design.")
    columns = [[study.inputs[name].unit.write(value) for value in values] for name, values in design.items()]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [("run", *design), *zip(range(len(columns[0])), *columns, strict=True)]
    )
    write_whole(path, text.getvalue().encode())
    return len(columns[0])


def plain_id(text: str) -> str:
    """007, 7.0 and 7 are one id."""
    text = text.strip().lower().removesuffix(".0")
    return str(int(text)) if text.isdecimal() else text


def read_design(study: Study, path: Path) -> tuple[list[str] | None, Samples]:
    """Each row's id, if the table has such a column, and the inputs in SI."""
    if not study.inputs:
        raise InputError(f"study '{study.name}' has no [inputs]. Give each column of the design a distribution.")
    table = read_table(path, dict.fromkeys(study.inputs, ()), ID_COLUMN)
    check_limit("runs", len(table.lines), "A few hundred train a model.")
    inputs = {}
    for name, distribution in study.training_inputs.items():
        unit = table.unit(name, distribution.unit)
        inputs[name] = table.numbers(name, distribution.unit)
        low, high = distribution.quantile([1e-6, 1 - 1e-6])
        for row in np.flatnonzero((inputs[name] < low) | (inputs[name] > high)):
            if is_missing_code(unit.from_si(inputs[name][row])):
                raise InputError(f"{table.where(name, int(row))}: the value is missing. Give it, or remove that run.")
        if (
            distribution.unit.kind != "angle"
            and not distribution.fixed
            and not ((inputs[name] >= low) & (inputs[name] <= high)).any()
        ):
            raise InputError(
                f"{path}: no value of '{name}' fits {distribution.text}. Give its unit in the header: {name} (unit)."
            )
    ids = [plain_id(cell) for cell in table.cells["run"]] if "run" in table.cells else None
    seen: set[str] = set()
    for line, one in zip(table.lines, ids or [], strict=False):
        if not one or one in seen:
            raise InputError(f"{path}, line {line}: the run's id is " + (f"'{one}' again." if one else "missing."))
        seen.add(one)
    return ids, inputs
