"""How far a model can be trusted: by leave-one-out, and against crude Monte Carlo."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.ensemble.store import Runs, load_runs
from surrogate.ensemble.workers import Progress, silent, workers
from surrogate.risk.belief import believe
from surrogate.risk.model import Model
from surrogate.risk.query import ask
from surrogate.risk.reference import (
    check_reference,
    compare_outputs,
    count_reference,
    count_training,
    overlap,
    zone_scores,
)
from surrogate.risk.zones import GOOD_R2, RiskMap, map_risk
from surrogate.study.errors import InputError, warn
from surrogate.study.units import time_text

CURVE = (100, 200, 300, 400)
WORST_RUNS = 5
# What "fit for use" asks.
LEAST_RUNS, LEAST_COVERAGE = 100, 0.9
MOST_UNDERSTATED = 0.2  # of an output's 95th percentile
JUDGED_CELLS, MOST_MISSED, LEAST_IOU = 100, 0.02, 0.9


@dataclass(frozen=True, eq=False)
class Validation:
    """`scores` is JSON data. `maps` and `reference_zones`, by threshold, are there after a check against a
    reference.
    """

    model: Model
    scores: dict[str, Any]
    maps: dict[str, RiskMap] = field(default_factory=dict)
    reference_zones: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def fit_for_use(self) -> bool:
        return self.scores["fit_for_use"]

    @property
    def verdict(self) -> str:
        return self.scores["verdict"]

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_validation

        return show_validation(self)

    def __repr__(self) -> str:
        return f"<Validation: {self.verdict}>"


def leave_one_out(model: Model) -> dict[str, Any]:
    grid, tiles, layers = model.site.grid, [], []
    errors = np.zeros(model.runs)
    judged = [
        (name, number, max(time for time, own in zip(model.times, layer.fields, strict=True) if own == number))
        for name, layer in model.layers.items()
        for number in sorted(set(layer.fields))
    ]
    judged += [
        (name, number, model.times[model.study.views[name.partition(": ")[2]][1]])
        for name, number in model.outputs.items()
    ]
    for name, number, time in judged:
        trained, on_map = model.fields[number], not name.startswith(("profiles: ", "section: "))
        r2, which = (
            np.nan_to_num([tile.r2 for tile in trained.tiles] or [1.0]),
            {"threshold": name, "time_s": float(time)},
        )
        layers.append(
            which
            | {
                "tiles": len(trained.tiles),
                "median_r2": float(np.median(r2)),
                "min_r2": float(r2.min()),
                "tiles_below_075": int((r2 < GOOD_R2).sum()),
                "coverage": trained.coverage,
            }
        )
        errors += trained.run_errors / (trained.run_errors.mean() or 1) / len(judged)
        for tile in trained.tiles:
            rows, columns = np.divmod(tile.points, grid.nx)
            x, y = (
                (grid.x[columns].mean(), grid.y[rows].mean()) if on_map and tile.points[0] < grid.size else (None, None)
            )
            tiles.append(which | {"x": x, "y": y, "points": len(rows), "modes": len(tile.basis), "r2": tile.r2})
    worst = [
        {
            "run": model.facts["rows"][at],
            "error_over_mean": float(errors[at]),
            "inputs": {
                name: f"{(unit := model.study.inputs[name].unit).write(values[at], 3)} {unit.text}".strip()
                for name, values in model.design.items()
            },
        }
        for at in np.argsort(-errors)[:WORST_RUNS]
    ]
    return {"runs": model.runs, "r2": model.r2, "layers": layers, "tiles": tiles, "worst_runs": worst}


def _training_runs(model: Model, folder: str | Path | None) -> Runs | None:
    """The runs that trained the model, if they are still where they were."""
    try:
        runs = load_runs(folder or model.runs_folder or "").first(
            model.facts["rows"][-1] + 1 if model.facts["imported"] is None else None
        )
        runs = Runs(
            runs.folder,
            runs.manifest,
            model.study,
            runs.site,
            [row for row in runs.rows if row in set(model.facts["rows"])],
            {},
        )
        if all(np.array_equal(runs.inputs[name], values) for name, values in model.design.items()):
            return runs
    except (InputError, KeyError):
        pass
    if folder:
        raise InputError(f"{folder} does not hold the runs that trained this model.")
    warn(
        "The training runs were not found, so the baselines and the learning "
        "curve are left out. Name them with --training-runs."
    )
    return None


def _score(
    model: Model, inputs: dict[str, str], truth: dict[str, np.ndarray]
) -> tuple[dict[str, RiskMap], dict[str, dict[str, Any]]]:
    maps = {name: map_risk(ask(believe(model, inputs), name), quiet=True) for name in model.layers}
    return maps, {name: zone_scores(truth[name], risk.zone("best"), risk.zone()) for name, risk in maps.items()}


def refit(model: Model, runs: Runs, rule: str, progress: Progress = silent) -> Model:
    """The same model from other runs or by the other rule, for the last output time alone."""
    from surrogate.risk import training  # loads PyTorch

    recipe = training.Recipe.from_facts(model.facts["recipe"]) if rule == model.facts["rule"] else training.Recipe()
    recipe = training.paper_recipe(recipe) if rule == "paper" else recipe
    plan = training.make_plan(runs, rule != "paper", progress)
    with workers() as pool:
        return training.assemble(plan, recipe, rule, training.train(plan, recipe, pool, progress, zones_only=True))


def _verdict(model: Model, scores: dict[str, Any]) -> tuple[bool, str]:
    more = f"Train on more runs: {max(2 * model.runs, 400)}."
    faults = []
    if model.layers and model.runs < LEAST_RUNS:
        faults.append(f"{model.runs} runs are too few to trace a probability of 0.025. {more}")
    if any(tile.failed for trained in model.fields for tile in trained.tiles):
        faults.append("Some tiles could not be fitted. Look for extreme values in the runs.")
    if any("failed runs cluster" in message for message in model.warnings):
        faults.append("Runs failed in one part of the inputs. Mend the cause, and simulate again.")
    for layer in scores["layers"]:
        where = f"{layer['threshold']} at {time_text(layer['time_s'])}"
        if layer["threshold"] in model.outputs:
            where = f"the {layer['threshold']}"
        if (
            layer["median_r2"] < GOOD_R2
            and "zones" not in scores
            and layer["threshold"] in (model.layers or model.outputs)
        ):
            faults.append(
                f"The median R² for {where} is {layer['median_r2']:.2f}. {more} Or check against a reference."
            )
        if layer["coverage"] < LEAST_COVERAGE:
            faults.append(f"95 % intervals for {where} hold only {layer['coverage']:.0%} of the values. {more}")
    judged = [zone for zone in scores.get("zones", []) if zone["reference_cells"] >= JUDGED_CELLS]
    for zone in judged:
        noisy = (zone["reference_noise_iou"] or 0) < LEAST_IOU
        mend = f"The reference is itself noisy: extend it. If this stays: {more}" if noisy else more
        if zone["missed"] > MOST_MISSED:
            faults.append(
                f"The conservative {zone['threshold']} zone misses {zone['missed']:.1%} of the reference's. {mend}"
            )
        elif zone["iou"] < LEAST_IOU:
            faults.append(
                f"The best {zone['threshold']} zone overlaps the reference's by only {zone['iou']:.2f}. {mend}"
            )
    for row in scores.get("outputs", []):
        ours, theirs = row["model"], row["reference"]
        if theirs["p95"] - ours["p95"] > MOST_UNDERSTATED * theirs["p95"] > 0 and theirs["p50"] > 0:
            faults.append(
                f"The 95th percentile of the {row['output']} is {ours['p95']:.3g} {row['unit']}, "
                f"against the reference's {theirs['p95']:.3g}. {more}"
            )
    checked = judged or scores.get("outputs")
    if faults:
        return False, "Not fit for use. " + " ".join(faults[:3]) + (
            f" {len(faults) - 3} more faults are in the tables." if faults[3:] else ""
        )
    basis = (
        f"agrees with {scores['reference_runs']} independent solver runs"
        if checked
        else "predicts runs that were left out"
    )
    rest = "" if checked else " Nothing has been checked against a reference."
    return (
        True,
        f"Fit for use within its training: it {basis}.{rest} This judges the surrogate, not the solver or the inputs.",
    )


def validate(
    model: Model,
    reference: Runs | str | Path | None = None,
    *,
    quick: bool = False,
    training_runs: str | Path | None = None,
    progress: Progress = silent,
) -> Validation:
    """Leave-one-out scores; with a reference, zone scores under the reference's own input distributions.

    `quick` leaves out what needs fitting again: the paper's rule, and the learning curve.
    """
    scores, truth = leave_one_out(model), {}
    maps: dict[str, RiskMap] = {}
    if reference is not None:
        reference = reference if isinstance(reference, Runs) else load_runs(reference)
        check_reference(model, reference)
        inputs = {name: distribution.text for name, distribution in reference.study.training_inputs.items()}
        inputs = {name: text for name, text in inputs.items() if text != model.study.inputs[name].text}
        counted = count_reference(model, reference, progress)
        truth = {name: found.zone.reshape(model.site.grid.shape) for name, found in counted.items()}
        maps, ours = _score(model, inputs, truth)
        zones = {
            name: {
                "threshold": name,
                "reference_cells": int(found.zone.sum()),
                **ours[name],
                "coverage": found.coverage,
                "reference_noise_iou": overlap(*(found.halves > 0.025)),
            }
            for name, found in counted.items()
        }
        scores |= {"reference_runs": len(reference), "inputs": inputs, "zones": list(zones.values())}
        if model.outputs:
            scores["outputs"] = compare_outputs(believe(model, inputs, model.samples), reference)
        if runs := model.layers and _training_runs(model, training_runs):
            for how, by_name in count_training(model, runs, reference.study.training_inputs).items():
                for name, zone in by_name.items():
                    zones[name][how] = zone_scores(counted[name].zone, zone, zone)
        if runs and not quick:
            other = "paper" if model.facts["rule"] != "paper" else "calibrated"
            for name, found in _score(refit(model, runs, other, progress), inputs, truth)[1].items():
                zones[name][other] = found
            sizes = [size for size in CURVE if size < len(runs)] or [
                size for size in (len(runs) // 4, len(runs) // 2) if size >= 16
            ]
            curve = {
                size: _score(refit(model, runs.first(size), model.facts["rule"], progress), inputs, truth)[1]
                for size in sizes
            }
            scores["learning_curve"] = [
                {"runs": size, "threshold": name, **found}
                for size, by_name in (curve | {len(runs): ours}).items()
                for name, found in by_name.items()
            ]
    scores["warnings"] = list(
        dict.fromkeys([*model.warnings, *(message for risk in maps.values() for message in risk.warnings)])
    )
    scores["fit_for_use"], scores["verdict"] = _verdict(model, scores)
    return Validation(model, scores, maps, truth)
