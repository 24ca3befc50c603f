"""From stored runs to a model."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from surrogate.emulator.learning import Settings
from surrogate.emulator.likelihood import on_one_thread, torch_device
from surrogate.emulator.tiles import split
from surrogate.emulator.training import Design, Focus, in_batches, train_field
from surrogate.emulator.transform import Transform
from surrogate.ensemble.store import Runs, load_runs
from surrogate.ensemble.workers import Progress, Workers, silent, workers
from surrogate.risk.belief import query_cube
from surrogate.risk.features import Features, proportional_input
from surrogate.risk.model import Layer, Model
from surrogate.risk.outputs import train_outputs
from surrogate.risk.survey import Survey, read_ratios, survey, wind_run
from surrogate.risk.trainable import check_trainable, failure_warnings, usable_thresholds
from surrogate.study.errors import InputError, warn
from surrogate.study.files import package_versions
from surrogate.study.schema import SAMPLES
from surrogate.study.thresholds import Threshold

FEW_RUNS = 64
INTEREST = 0.25  # a point is of interest if any run brings it to this share of the threshold, at a high rate
HIGH_RATE = 0.99  # as a quantile
MARGIN_CELLS = 2
SAME_FIELD = 0.02  # of the threshold: two output times closer than this in every run share one field
DRAWS = 8  # of the factored-out input for each run, when calibrating


@dataclass(frozen=True)
class Recipe:
    """What `--tune` chooses. `knee` is the share of the threshold at which the scale turns logarithmic."""

    knee: float | None = 0.6
    settings: Settings = field(default_factory=Settings)
    search: dict[str, float] | None = None  # what tuning found

    @classmethod
    def from_facts(cls, stored: dict[str, Any]) -> "Recipe":
        return cls(stored["knee"], Settings(**stored["settings"] | {"device": "cpu"}))


def _mapper(pool: Workers) -> Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]:
    def in_order(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
        tasks = list(tasks)
        function = function if pool.local else partial(on_one_thread, function)
        results = {id(task): future.result() for task, future in pool.map(function, tasks)}
        return [results[id(task)] for task in tasks]

    return in_order


@dataclass(frozen=True)
class Plan:
    """What fitting and tuning both start from."""

    runs: Runs
    features: Features
    factors: np.ndarray  # (runs,)
    draws: np.ndarray  # (DRAWS, runs) more values of the factor; the first row is the runs' own
    floor: float
    thresholds: dict[str, Threshold]
    surveys: dict[str, Survey]

    def transform(self, recipe: Recipe) -> Transform:
        threshold = 1 / float(np.median(self.factors))
        return Transform("asinh" if recipe.knee else "linear", (recipe.knee or 1) * threshold, True)


def layer_tiles(plan: Plan, name: str, size: int | None) -> list[np.ndarray]:
    """Tiles of a threshold's points of interest, then of the receptors, which are always learned."""
    grid, peak = plan.runs.site.grid, plan.surveys[name].peak
    cells = np.flatnonzero(
        ndimage.maximum_filter((peak[: grid.size] >= plan.floor).reshape(grid.shape), 2 * MARGIN_CELLS + 1)
    )
    importance = np.minimum(peak[cells] * np.median(plan.factors), 1) ** 2 + 1e-3  # tiles are small where zones can be
    tiles = [cells[part] for part in split(np.column_stack(np.divmod(cells, grid.nx)), size, importance)]
    return tiles + [grid.size + part for part in split(plan.runs.site.receptors.xyz, size)]


def make_plan(runs: Runs, factor_out: bool, progress: Progress) -> Plan:
    check_trainable(runs)
    thresholds = usable_thresholds(runs)
    own_solver = runs.manifest.get("imported") is None and runs.study.spec.command is None
    proportional = proportional_input(runs.study, own_solver) if factor_out else None
    features = Features.of(runs.study, runs.inputs, proportional)
    factors = features.factor(runs.inputs)
    rng = np.random.default_rng(0)
    draws = np.array([factors, *(rng.permutation(factors) for _ in range(DRAWS - 1 if proportional else 0))])
    high = float(runs.study.training_inputs[proportional].quantile(HIGH_RATE)) if proportional else 1.0
    surveys = survey(runs, thresholds, factors, progress)
    return Plan(runs, features, factors, draws, INTEREST / high, thresholds, surveys)


class Trained(NamedTuple):
    layers: dict[str, Layer]
    pace: Layer | None
    fields: list[Any]
    outputs: dict[str, int]
    arrays: dict[str, np.ndarray]


def train(plan: Plan, recipe: Recipe, pool: Workers, progress: Progress, zones_only: bool = False) -> Trained:
    """`zones_only` leaves out all but each threshold's mean exposure at the last time."""
    runs, last = plan.runs, len(plan.runs.times) - 1
    design = Design.of(plan.features.matrix(runs.inputs))
    standing_for = {
        name: [last if zones_only or change < SAME_FIELD else time for time, change in enumerate(found.change)]
        for name, found in plan.surveys.items()
    }
    jobs = [(name, time, False) for name, times in standing_for.items() for time in sorted(set(times))]
    if "dose_variance" in runs.fields and not zones_only:
        jobs += [(name, time, True) for name, time, _ in jobs if plan.thresholds[name].kind != "peak"]
    rough = replace(recipe.settings, modes=16, likelihood_runs=96, by_level=False)  # where only the mean is used
    fields: list[Any] = []

    def learn(tiles_of: str, threshold: Threshold, time: int, deviation: bool, settings: Settings) -> None:
        read = partial(read_ratios, runs, threshold, time, factors=plan.factors, deviation=deviation)
        batches = in_batches(layer_tiles(plan, tiles_of, settings.tile_size), len(runs), read)
        size, focus = len(plan.surveys[tiles_of].peak), Focus(1 / plan.draws[: 1 if settings is rough else None])
        fields.append(
            train_field(design, batches, size, plan.transform(recipe), settings, focus=focus, mapper=_mapper(pool))
        )

    for name, time, deviation in jobs:
        progress("Fitting", len(fields), len(jobs))
        learn(name, plan.thresholds[name], time, deviation, rough if deviation else recipe.settings)
        if len(fields) == len(jobs):
            progress("Fitting", len(jobs), len(jobs))

    def indices(name: str, deviation: bool) -> list[int]:
        return [jobs.index(job) for time in standing_for[name] if (job := (name, time, deviation)) in jobs]

    layers = {
        name: Layer(own, plan.floor, indices(name, False), indices(name, True)) for name, own in plan.thresholds.items()
    }
    outputs, arrays, pace = {}, {}, None
    if layers and "travel_time" in runs.fields and not zones_only:
        arrays["wind run"] = wind_run(runs)
        if slow := [name for name, own in plan.thresholds.items() if own.kind != "peak"]:
            widest = max(slow, key=lambda name: (plan.surveys[name].peak > plan.floor).sum())
            own = plan.thresholds[widest]
            level = float(own.quickest(np.ones(1))[0] / runs.times[-1]) ** (1 / own.exponent)  # would just do harm
            pace = Layer(
                Threshold("peak", "peak", {"peak": level}, 1.0, ""), plan.floor, [len(fields)] * len(runs.times), []
            )
            learn(widest, pace.threshold, last, False, rough)
    for name, trained, scale in (
        [] if zones_only else train_outputs(runs, design, plan.factors, recipe.settings, _mapper(pool))
    ):
        outputs[name], arrays[name] = len(fields), scale.astype(np.float32)
        fields.append(trained)
    return Trained(layers, pace, fields, outputs, arrays)


def assemble(plan: Plan, recipe: Recipe, rule: str, trained: Trained) -> Model:
    runs = plan.runs
    warnings = [*failure_warnings(runs), *runs.doubts]
    if len(runs) < (FEW_RUNS if plan.thresholds else FEW_RUNS // 2):
        warnings.append(f"Only {len(runs)} runs trained this model: too few to rely on. 400 is usual.")
    facts = {key: runs.manifest.get(key) for key in ("seed", "physics", "imported")}
    facts |= {"rows": runs.rows, "rule": rule, "recipe": asdict(recipe), "packages": package_versions()}
    return Model(
        runs.study,
        runs.site,
        runs.times,
        runs.inputs,
        plan.features,
        *trained,
        warnings,
        facts,
        query_cube(SAMPLES, len(runs.inputs)),
        runs.folder.resolve(),
    )


def fit(
    runs: Runs | str | Path,
    *,
    first: int | None = None,
    rule: str = "calibrated",
    tune: bool = False,
    tune_seconds: float = 120.0,
    seed: int = 0,
    scheduler: str | None = None,
    device: str = "auto",
    progress: Progress = silent,
) -> Model:
    """Trains a model on stored runs, or on the `first` few.

    `rule="paper"` learns the raw exposure, and takes mean + 1.96 σ as conservative. `tune` searches for better
    settings for `tune_seconds`, from `seed`. `scheduler` is the address of a Dask cluster.
    """
    if rule not in ("calibrated", "paper"):
        raise InputError(f"unknown rule '{rule}'. Use calibrated or paper.")
    if tune and rule == "paper":
        raise InputError("the paper's rule has nothing to tune. Leave out one of the two.")
    try:
        recipe = Recipe(settings=Settings(device=torch_device(device)))
    except ValueError as error:
        raise InputError(str(error)) from None
    runs = runs if isinstance(runs, Runs) else load_runs(runs)
    runs.check_whole()
    runs = runs.first(first)
    plan = make_plan(runs, rule != "paper", progress)
    if rule == "paper":
        recipe = paper_recipe(recipe)
    if tune:
        from surrogate.risk.tuning import tune_recipe

        recipe = tune_recipe(plan, recipe, tune_seconds, seed, progress)
    with workers(scheduler) as pool:
        model = assemble(plan, recipe, rule, train(plan, recipe, pool, progress))
    for message in model.warnings:
        warn(message)
    return model


def paper_recipe(recipe: Recipe) -> Recipe:
    return Recipe(None, replace(recipe.settings, by_level=False))
