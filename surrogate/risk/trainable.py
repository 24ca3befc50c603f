"""Whether a study, or its runs, can train a model. None of this waits for PyTorch to load."""

import numpy as np

from surrogate.ensemble.store import Runs
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.study import Study
from surrogate.study.thresholds import Threshold

LEAST_RUNS = 8


def failure_warnings(runs: Runs) -> list[str]:
    """Failures that gather in one part of the inputs leave that part unlearned."""
    if not runs.failures:
        return []
    from scipy import stats  # slow to import

    found = [f"{len(runs.failures)} of {len(runs) + len(runs.failures)} runs failed and were left out."]
    for name, finished in runs.inputs.items():
        failed = [failure["inputs"][name] for failure in runs.failures.values()]
        if stats.ks_2samp(failed, finished).pvalue < 0.05 / len(runs.inputs):
            unit = runs.study.inputs[name].unit
            found.append(
                f"The failed runs cluster where {name} is {unit.write(min(failed), 3)} to {unit.write(max(failed), 3)} "
                f"{unit.text}".rstrip()
                + ". The map is biased there, and the zone may be too small."
            )
    return found


def usable_thresholds(runs: Runs) -> dict[str, Threshold]:
    stated, stored = runs.study.thresholds, set(runs.fields)
    if not stated and not runs.study.views:
        raise InputError(
            "the study has no threshold. Add output.thresholds or a [[threshold]], and simulate or import again."
        )
    for name, threshold in stated.items():
        if missing := set(threshold.limits) - stored:
            raise InputError(
                f"threshold {name} is judged on {', '.join(sorted(missing))}, which not every run holds. Finish "
                "`surrogate simulate`; for another solver's runs, state the exposure time."
            )
    return stated


def check_plan(study: Study, runs: int) -> None:
    """What would stop the fit, known before any run is made."""
    if not study.thresholds and not study.views:
        raise InputError(f"study '{study.name}' has no threshold to map. Add output.thresholds or a [[threshold]].")
    if all(distribution.fixed for distribution in study.training_inputs.values()):
        raise InputError(
            f"study '{study.name}' has no uncertain input. Add some under [inputs], or use `surrogate solve`."
        )
    if runs < LEAST_RUNS:
        raise InputError(f"a model needs at least {LEAST_RUNS} runs. 400 is usual.")
    check_limit("training runs", runs, "400 is usual.")


def check_trainable(runs: Runs) -> None:
    if len(runs) < LEAST_RUNS:
        raise InputError(f"{runs.folder} has {len(runs)} finished runs, and a model needs {LEAST_RUNS}. 400 is usual.")
    check_limit("training runs", len(runs), "Train on the first ones with --runs.")
    if all(np.ptp(values) == 0 for values in runs.inputs.values()):
        raise InputError(
            "no input varies between the runs, so there is nothing to learn. Give [inputs] a distribution."
        )
