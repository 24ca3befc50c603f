"""A question put to a model: a threshold, a time, and samples of the inputs."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surrogate.emulator.field import TrainedField
from surrogate.study.design import Samples, sample_inputs, unit_design
from surrogate.study.distributions import Distribution
from surrogate.study.errors import InputError, suggest
from surrogate.study.limits import check_limit
from surrogate.study.schema import SAMPLES
from surrogate.study.study import Overrides
from surrogate.study.thresholds import Threshold, match_name, stated_threshold
from surrogate.study.units import as_kind

if TYPE_CHECKING:
    from surrogate.risk.model import Layer, Model

QUERY_STREAM = 2**40  # added to a query's seed, so that its samples are never a design's runs
FLOOR_MARGIN = 1.5
Moment = str | float | None  # "30 min", seconds, or the last output time


@dataclass(frozen=True, eq=False)
class Query:
    """The threshold is exceeded where the layer's exposure ratio is above `level`."""

    model: "Model"
    threshold: Threshold
    layer: "Layer"
    level: float
    time_index: int
    inputs: dict[str, Distribution]
    changed: dict[str, str]
    samples: Samples
    warnings: list[str]

    @property
    def time(self) -> float:
        return float(self.model.times[self.time_index])

    @property
    def field(self) -> TrainedField:
        return self.model.fields[self.layer.fields[self.time_index]]

    @property
    def x(self) -> np.ndarray:
        return self.model.features.matrix(self.samples)

    @property
    def limits(self) -> np.ndarray:
        """The learned field's value at which each sample exceeds the threshold."""
        return self.level / self.model.features.factor(self.samples)


def query_cube(samples: int, inputs: int, seed: int = 0) -> np.ndarray:
    return unit_design(samples, inputs, QUERY_STREAM + seed)


def time_text(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds % 60 == 0 else f"{seconds:g} s"


def find_time(model: "Model", time: Moment) -> int:
    if time is None:
        return len(model.times) - 1
    try:
        seconds = as_kind(time, "time") if isinstance(time, str) else float(time)
    except InputError as error:
        raise InputError(f"time: {error}") from None
    found = np.flatnonzero(np.isclose(model.times, seconds, rtol=1e-6))
    if not len(found):
        raise InputError(
            f"{time_text(seconds)} is not an output time. The model has: {', '.join(map(time_text, model.times))}."
        )
    return int(found[0])


def find_layer(model: "Model", text: str) -> tuple[Threshold, "Layer", float]:
    """The threshold that `text` names or states, the layer that answers for it, and its level there."""
    if name := match_name(text, model.layers):
        return model.layers[name].threshold, model.layers[name], 1.0
    if not text.strip()[:1].isdigit() and not text.strip().startswith("."):
        raise InputError(
            f"the model has no threshold '{text}'. {suggest(text, model.layers)} "
            'A value of your own is written like "300 ppm for 30 min".'
        )
    options = []
    for layer in model.layers.values():
        if own := stated_threshold(text, layer.threshold, model.study.density, model.study.peak_to_mean):
            name = next(iter(own.limits))
            options.append((own, layer, (own.limits[name] / layer.threshold.limits[name]) ** (1 / own.exponent)))
    if not options:
        kinds = ", ".join(f'{name} is "{threshold.statement}"' for name, threshold in model.thresholds.items())
        raise InputError(
            f"no threshold of the model is of the same kind as '{text}': {kinds}. Add it to the study, and fit again."
        )
    # A layer is most accurate near its own threshold, and covers more ground below the level than above.
    return min(options, key=lambda option: abs(math.log(option[2])) + (math.log(3) if option[2] < 1 else 0))


def ask(
    model: "Model",
    threshold: str,
    inputs: Overrides | None = None,
    time: Moment = None,
    samples: int = SAMPLES,
    seed: int = 0,
) -> Query:
    if samples < 100:
        raise InputError(f"{samples} samples cannot show a probability of 0.025. Use at least 100; {SAMPLES} is usual.")
    check_limit("samples", samples, f"{SAMPLES} is usual.")
    found, layer, level = find_layer(model, threshold)
    changed = model.study.read_inputs(inputs)
    distributions = model.study.inputs | changed
    certain = all(distribution.fixed for distribution in distributions.values())
    cube = model.cube if seed == 0 and samples <= len(model.cube) else query_cube(samples, len(distributions), seed)
    drawn = sample_inputs(distributions, cube[: 1 if certain else samples])
    warnings = model.features.complaints(model.study, drawn, model.runs)
    if level / np.quantile(model.features.factor(drawn), 0.975) < FLOOR_MARGIN * layer.floor:
        cause = "threshold is lower" if level < 1 else f"{model.features.proportional} is higher"
        warnings.append(
            f"Outside the training: the {cause} than the modelled area allows for, so the zone may be cut short. "
            "Put it in the study, and fit again."
        )
    texts = {name: distribution.text for name, distribution in changed.items()}
    return Query(
        model, found, layer, level, find_time(model, time), distributions, texts, drawn, [*warnings, *model.warnings]
    )
