"""Crude Monte Carlo: counting solver runs, and scoring one zone against another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogate.emulator.calibration import ZONE_PROBABILITY
from surrogate.ensemble.identity import differences
from surrogate.ensemble.store import Runs
from surrogate.ensemble.workers import Progress
from surrogate.risk.belief import Belief
from surrogate.risk.model import Model
from surrogate.risk.spread import described
from surrogate.risk.statistics import gather
from surrogate.site.profiles import read_sections
from surrogate.study.distributions import Distribution
from surrogate.study.errors import InputError

UNSEEN_RUNS, UNSEEN_POINTS = 300, 4000  # on which intervals are tried
NEAR = 10.0


def overlap(a: np.ndarray, b: np.ndarray) -> float | None:
    return float((a & b).sum() / (a | b).sum()) if (a | b).any() else None


def zone_scores(reference: np.ndarray, best: np.ndarray, conservative: np.ndarray) -> dict[str, Any]:
    """Of boolean maps. `missed` and `area_ratio` are None when the reference's zone is empty."""
    cells = int(reference.sum())
    return {
        "iou": overlap(reference, best),
        "missed": float((reference & ~conservative).sum() / cells) if cells else None,
        "area_ratio": float(conservative.sum() / cells) if cells else None,
    }


def check_reference(model: Model, reference: Runs) -> None:
    if not len(reference):
        raise InputError(f"{reference.folder} holds no finished run.")
    changed = differences(model.facts["physics"], reference.manifest["physics"])
    if changed or reference.site.grid != model.site.grid or set(reference.inputs) != set(model.design):
        raise InputError(
            "the reference is of another study than the model: "
            f"{', '.join(changed[:6]) or 'its grid or inputs'} changed."
        )
    needed = {name for threshold in model.thresholds.values() for name in threshold.limits}
    if missing := needed - set(reference.fields):
        raise InputError(
            f"the reference holds no {', '.join(sorted(missing))}. Simulate it with the model's thresholds."
        )
    # Runs that differ in the factored-out rate alone are one and the same run.
    names = [column.name for column in model.features.columns] or list(model.design)
    continuous = any(not model.study.training_inputs[name].weights for name in names)
    ours, theirs = (
        np.column_stack([inputs[name] for name in names]).astype(np.float32)
        for inputs in (model.design, reference.inputs)
    )
    shared = len({*map(bytes, ours)} & {*map(bytes, theirs)})
    if shared and (continuous or model.facts["seed"] == reference.manifest["seed"]):
        raise InputError(
            f"the reference shares {shared} runs with the training set, so it would flatter the model. "
            "Make one with another seed: `surrogate simulate STUDY --seed 1 --out REFERENCE`."
        )


@dataclass(frozen=True)
class Counted:
    """For one threshold. `halves` is (2, cells): the probability by each half of the runs."""

    probability: np.ndarray
    halves: np.ndarray
    coverage: float | None  # of the model's 95 % intervals, where exposure is within NEAR of the threshold

    @property
    def zone(self) -> np.ndarray:
        return self.probability > ZONE_PROBABILITY


def count_reference(model: Model, reference: Runs, progress: Progress) -> dict[str, Counted]:
    size, thresholds = model.site.grid.size, model.thresholds
    names = {name for threshold in thresholds.values() for name in threshold.limits}
    half = 2 * np.arange(len(reference)) // len(reference)
    counts = {name: np.zeros((2, size), np.int32) for name in thresholds}
    fields = {name: model.fields[layer.fields[-1]] for name, layer in model.layers.items()}
    tried = {
        name: np.concatenate([np.zeros(0, int), *(tile.points for tile in field.tiles)])
        for name, field in fields.items()
    }
    tried = {name: points[:: len(points) // UNSEEN_POINTS + 1] for name, points in tried.items()}
    unseen: dict[str, list[np.ndarray]] = {name: [] for name in thresholds}
    for number, row in enumerate(reference.rows):
        values = reference.read(row, names, -1)
        for name, threshold in thresholds.items():
            counts[name][half[number]] += threshold.exceeded(values)[:size]
            if number < UNSEEN_RUNS:
                unseen[name].append(threshold.ratio({key: field[tried[name]] for key, field in values.items()}))
        progress("Counting the reference", number + 1, len(reference))
    inputs = {name: values[:UNSEEN_RUNS] for name, values in reference.inputs.items()}
    result = {}
    for name, truth in ((name, np.array(rows)) for name, rows in unseen.items()):
        lower, upper = (
            np.array(fields[name].interval(model.features.matrix(inputs), 0.95, tried[name]))
            * model.features.factor(inputs)[:, None]
        )
        near = (truth > 1 / NEAR) & (truth < NEAR)
        coverage = float(((truth >= lower) & (truth <= upper))[near].mean()) if near.any() else None
        halves = counts[name] / np.bincount(half, minlength=2).clip(1)[:, None]
        result[name] = Counted(counts[name].sum(axis=0) / len(reference), halves, coverage)
    return result


def count_training(model: Model, runs: Runs, inputs: dict[str, Distribution]) -> dict[str, dict[str, np.ndarray]]:
    """Zones from the training runs alone, reweighted to `inputs`: "counting", and "rescaled" to every release rate."""
    size, rate = model.site.grid.size, model.features.proportional
    likelihood = {}
    for name, values in runs.inputs.items():
        trained = model.study.training_inputs[name]
        same = inputs[name].identity() == trained.identity()
        comparable = bool(inputs[name].weights) == bool(trained.weights)
        likelihood[name] = (
            np.ones(len(runs))
            if same
            else comparable * inputs[name].density(values) / trained.density(values).clip(1e-300)
        )
    weights = {"counting": np.prod(list(likelihood.values()), axis=0)}
    if rate:
        weights["rescaled"] = np.prod(
            [np.ones(len(runs)), *(w for name, w in likelihood.items() if name != rate)], axis=0
        )
        rates = inputs[rate].quantile((np.arange(1000) + 0.5) / 1000)
    sums = {how: {name: np.zeros(size) for name in model.layers} for how in weights}
    names = {name for threshold in model.thresholds.values() for name in threshold.limits}
    for number, (row, factor) in enumerate(zip(runs.rows, model.features.factor(runs.inputs), strict=True)):
        fields = runs.read(row, names, -1)
        for name, threshold in model.thresholds.items():
            ratio = threshold.ratio(fields)[:size]
            sums["counting"][name] += weights["counting"][number] * (ratio > 1)
            if rate:
                near = np.flatnonzero(ratio * rates[-1] > factor)
                sums["rescaled"][name][near] += weights["rescaled"][number] * (
                    1 - np.searchsorted(rates, factor / ratio[near]) / 1000
                )
    return {
        how: {name: total > ZONE_PROBABILITY * weights[how].sum() for name, total in sums[how].items()} for how in sums
    }


def compare_outputs(belief: Belief, reference: Runs) -> list[dict[str, Any]]:
    """The figures read off the section, by the model and by the reference's own runs."""
    study = belief.model.study
    views = {
        view: np.array([reference.read_section(row, name)[time] for row in reference.rows])
        for view, (name, time) in study.views.items()
        if study.output.section
    }
    ours = {own.name: own.values for own in gather(belief, zones=False).scalars}
    return [
        {"output": own.name, "unit": own.unit, "model": described(ours[own.name]), "reference": described(own.values)}
        for own in read_sections(study, views)
    ]
