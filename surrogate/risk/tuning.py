"""Searches for better settings with Optuna, judged by the zones that they give on runs held out."""

import math
from dataclasses import replace

import numpy as np
import optuna

from surrogate.emulator.calibration import ZONE_PROBABILITY
from surrogate.emulator.kernels import SMOOTHNESS
from surrogate.emulator.training import Design, train_field
from surrogate.ensemble.workers import Progress
from surrogate.risk.reference import overlap
from surrogate.risk.survey import read_ratios
from surrogate.risk.training import Plan, Recipe, layer_tiles
from surrogate.study.errors import InputError

FOLDS, TRIALS = 3, 40
MOST_POINTS = 12_000  # of each threshold; a larger map is thinned, and its tiles with it
LEAST_GAIN = 0.002  # in overlap, for the defaults to be given up


def _overlap(a: np.ndarray, b: np.ndarray) -> float:
    """Two empty zones agree."""
    found = overlap(a, b)
    return 1.0 if found is None else found


def tune_recipe(plan: Plan, default: Recipe, seconds: float, seed: int, progress: Progress) -> Recipe:
    """The trials are the same for one seed; the time budget only decides how many are run."""
    if not 0 < seconds < math.inf:
        raise InputError(f"the time for tuning must be above zero, but is {seconds}.")
    runs, x = plan.runs, plan.features.matrix(plan.runs.inputs)
    folds = np.array_split(np.arange(len(runs)), FOLDS)  # a stretch of a Sobol design is itself even
    kept = {}
    for name, threshold in plan.thresholds.items():
        points = np.sort(np.concatenate([np.zeros(0, int), *layer_tiles(plan, name, None)]))
        points = points[:: math.ceil(len(points) / MOST_POINTS) or 1]
        if len(points):
            kept[name] = points, read_ratios(runs, threshold, -1, points, plan.factors)

    def zone_score(name: str, recipe: Recipe) -> float:
        """The mean of two overlaps: of the zone of all runs together, and of each run's own."""
        points, truth = kept[name]
        tiles = [np.flatnonzero(np.isin(points, tile)) for tile in layer_tiles(plan, name, recipe.settings.tile_size)]
        predicted = np.empty_like(truth)
        for fold in folds:
            known = np.delete(truth, fold, axis=0)
            batch = [(tile, known[:, tile]) for tile in tiles if len(tile)]
            design = Design.of(np.delete(x, fold, axis=0))
            predicted[fold] = train_field(
                design, [batch], len(points), plan.transform(recipe), recipe.settings
            ).predict(x[fold])
        true, modelled = (values > 1 / plan.draws[..., None] for values in (truth, predicted))
        joint = (part.mean(axis=(0, 1)) > ZONE_PROBABILITY for part in (true, modelled))
        return (_overlap(*joint) + _overlap(true, modelled)) / 2

    def recipe_of(knee: float, modes: int, kernel: str, tile_size: int | None) -> Recipe:
        return Recipe(knee or None, replace(default.settings, modes=modes, kernel=kernel, tile_size=tile_size))

    def objective(trial: optuna.Trial) -> float:
        progress("Tuning", trial.number, TRIALS)
        trial.suggest_categorical("knee", [0.0, 0.06, 0.2, 0.6, 2.0])
        trial.suggest_int("modes", 8, 64, step=8)
        trial.suggest_categorical("kernel", list(SMOOTHNESS))
        trial.suggest_categorical("tile_size", [None, 500, 1500, 4000, 10_000])
        return float(np.mean([zone_score(name, recipe_of(**trial.params)) for name in kept] or [1.0]))

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(
        direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=6)
    )
    search.enqueue_trial(
        {"knee": default.knee, "modes": default.settings.modes, "kernel": default.settings.kernel, "tile_size": None}
    )
    search.optimize(objective, n_trials=TRIALS, timeout=seconds)
    progress("Tuning", TRIALS, TRIALS)
    scores = {"trials": len(search.trials), "default": search.trials[0].values[0], "best": search.best_value}
    return replace(
        recipe_of(**search.best_params) if scores["best"] > scores["default"] + LEAST_GAIN else default, search=scores
    )
