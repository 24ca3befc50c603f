"""What makes two studies give the same runs."""

import json
from typing import Any

from surrogate.site.site import file_hashes
from surrogate.study.quantity import plain
from surrogate.study.study import Study

# Raised with any change to the solver that moves its results, so that old and new runs are never mixed.
SOLVER_REVISION = 1
_NO_EFFECT = (
    *("title", "threshold", "design", "inputs", "command.timeout", "command.retries"),
    *(f"output.{key}" for key in ("thresholds", "probit", "fluctuation", "samples")),
    *(f"output.section.{key}" for key in ("distances", "heights", "levels")),
    *(f"site.population{key}" for key in ("", "_crs", "_layer", "_column", "_unit")),
)


def _flatten(node: Any, key: str = "") -> dict[str, Any]:
    if isinstance(node, dict):
        parts = {f"{key}.{name}".lstrip("."): value for name, value in node.items()}
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        parts = {f"{key}[{number}]": value for number, value in enumerate(node, 1)}
    else:
        return {key: node}
    return {
        leaf: value
        for name, part in parts.items()
        if name not in _NO_EFFECT
        for leaf, value in _flatten(part, name).items()
    }


def physics(study: Study, own_solver: bool) -> dict[str, Any]:
    """Everything that decides a run, given its inputs' values. Files count by their content, not their name."""
    entries = _flatten(plain(study.spec)) | file_hashes(study)
    return entries | {"the solver's version": SOLVER_REVISION} if own_solver else entries


def sampling(study: Study, seed: int) -> dict[str, Any]:
    """Everything that decides the inputs' values in each run."""
    entries = {f"inputs.{name}": distribution.identity() for name, distribution in study.training_inputs.items()}
    return json.loads(json.dumps(entries | {"the seed": seed}).replace("-Infinity", "null").replace("Infinity", "null"))


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
