"""How far a model can be trusted: by leave-one-out, and against crude Monte Carlo."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.ensemble.store import Runs, load_runs
from surrogate.ensemble.workers import Progress, silent, workers
from surrogate.risk.model import Model
from surrogate.risk.query import ask, time_text
from surrogate.risk.reference import check_reference, count_reference, count_training, overlap, zone_scores
from surrogate.risk.zones import GOOD_R2, RiskMap, map_risk
from surrogate.study.errors import InputError, warn

CURVE = (100, 200, 300, 400)
WORST_RUNS = 5
# What "fit for use" asks.
LEAST_RUNS, LEAST_COVERAGE = 100, 0.9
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

    def __repr__(self) -> str:
        return f"<Validation: {self.verdict}>"


def leave_one_out(model: Model) -> dict[str, Any]:
    grid, tiles, layers = model.site.grid, [], []
    errors = np.zeros(model.runs)
    for name, layer in model.layers.items():
        for number in sorted(set(layer.fields)):
            trained = model.fields[number]
            time = float(model.times[len(layer.fields) - 1 - layer.fields[::-1].index(number)])
            r2 = np.nan_to_num([tile.r2 for tile in trained.tiles] or [1.0])
            layers.append(
                {
                    "threshold": name,
                    "time_s": time,
                    "tiles": len(trained.tiles),
                    "median_r2": float(np.median(r2)),
                    "min_r2": float(r2.min()),
                    "tiles_below_075": int((r2 < GOOD_R2).sum()),
                    "coverage": trained.coverage,
                }
            )
            errors += trained.run_errors / (trained.run_errors.mean() or 1) / len(model.fields)
            for tile in trained.tiles:
                rows, columns = np.divmod(tile.points, grid.nx)
                x, y = (grid.x[columns].mean(), grid.y[rows].mean()) if tile.points[0] < grid.size else (None, None)
                tiles.append(
                    {
                        "threshold": name,
                        "time_s": time,
                        "x": x,
                        "y": y,
                        "points": len(rows),
                        "modes": len(tile.basis),
                        "r2": tile.r2,
                    }
                )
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
    maps = {name: map_risk(ask(model, name, inputs), quiet=True) for name in model.layers}
    return maps, {name: zone_scores(truth[name], risk.zone("best"), risk.zone()) for name, risk in maps.items()}


def refit(model: Model, runs: Runs, rule: str, progress: Progress = silent) -> Model:
    """The same model from other runs or by the other rule, for the last output time alone."""
    from surrogate.risk import training  # loads PyTorch

    recipe = training.Recipe.from_facts(model.facts["recipe"]) if rule == model.facts["rule"] else training.Recipe()
    recipe = training.paper_recipe(recipe) if rule == "paper" else recipe
    plan = training.make_plan(runs, rule != "paper", progress)
    with workers() as pool:
        return training.assemble(plan, recipe, rule, training.train(plan, recipe, pool, progress, last_time_only=True))


def _verdict(model: Model, scores: dict[str, Any]) -> tuple[bool, str]:
    more = f"Train on more runs: {max(2 * model.runs, 400)}."
    faults = []
    if model.runs < LEAST_RUNS:
        faults.append(f"{model.runs} runs are too few to trace a probability of 0.025. {more}")
    if any(tile.failed for trained in model.fields for tile in trained.tiles):
        faults.append("Some tiles could not be fitted. Look for extreme values in the runs.")
    if any("failed runs cluster" in message for message in model.warnings):
        faults.append("Runs failed in one part of the inputs. Mend the cause, and simulate again.")
    for layer in scores["layers"]:
        where = f"{layer['threshold']} at {time_text(layer['time_s'])}"
        if layer["median_r2"] < GOOD_R2 and "zones" not in scores:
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
    if faults:
        return False, "Not fit for use. " + " ".join(faults[:3]) + (
            f" {len(faults) - 3} more faults are in the tables." if faults[3:] else ""
        )
    basis = (
        f"agrees with {scores['reference_runs']} independent solver runs"
        if judged
        else "predicts runs that were left out"
    )
    rest = "" if judged else " No zone has been checked against a reference."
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
        if runs := _training_runs(model, training_runs):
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
