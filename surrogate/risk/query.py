"""A question put to a model: a threshold, a time, and samples of the inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surrogate.emulator.field import TrainedField
from surrogate.risk.belief import Belief
from surrogate.study.errors import InputError, suggest
from surrogate.study.probits import LEARNED, at_percent, lethal_percent
from surrogate.study.thresholds import Threshold, match_name, stated_threshold
from surrogate.study.units import as_kind, time_text

if TYPE_CHECKING:
    from surrogate.risk.model import Layer, Model

FLOOR_MARGIN = 1.5
PAPER_MARGIN = 1.96
Moment = str | float | None  # "30 min", seconds, or the last output time


@dataclass(frozen=True, eq=False)
class Query:
    """The threshold is exceeded where the layer's exposure ratio is above `level`."""

    belief: Belief
    threshold: Threshold
    layer: "Layer"
    level: float
    time_index: int

    @property
    def model(self) -> "Model":
        return self.belief.model

    @property
    def time(self) -> float:
        return float(self.model.times[self.time_index])

    @property
    def field(self) -> TrainedField:
        return self.model.fields[self.layer.fields[self.time_index]]

    @property
    def limits(self) -> np.ndarray:
        """The learned field's value at which each sample exceeds the threshold."""
        return self.level / self.belief.factor

    def ratios(self, points: np.ndarray) -> np.ndarray:
        """(samples, points): exposure over the threshold."""
        return self.field.predict(self.belief.x, points) / self.limits[:, None]

    @property
    def margin(self) -> float | None:
        """In σ, if the model's rule states one in place of the calibrated."""
        return PAPER_MARGIN if self.model.facts["rule"] == "paper" else None

    @property
    def warnings(self) -> list[str]:
        if self.level / np.quantile(self.belief.factor, 0.975) >= FLOOR_MARGIN * self.layer.floor:
            return self.belief.warnings
        cause = "threshold is lower" if self.level < 1 else f"{self.model.features.proportional} is higher"
        return [
            f"Outside the training: the {cause} than the modelled area allows for, so the zone may be cut short. "
            "Put it in the study, and fit again.",
            *self.belief.warnings,
        ]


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
    if (percent := lethal_percent(text)) and LEARNED in model.layers and model.thresholds[LEARNED].probit:
        lethal, level = at_percent(model.thresholds[LEARNED], percent, model.study.density)
        return lethal, model.layers[LEARNED], level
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


def ask(belief: Belief, threshold: str, time: Moment = None) -> Query:
    return Query(belief, *find_layer(belief.model, threshold), find_time(belief.model, time))


def ask_each(belief: Belief, thresholds: Sequence[str] | None = None, time: Moment = None) -> list[Query]:
    """By default, of every threshold that the model has."""
    if not belief.model.layers:
        raise InputError("this model has no threshold. `surrogate statistics` gives its outputs.")
    names = [thresholds] if isinstance(thresholds, str) else thresholds or belief.model.layers
    return list({(query := ask(belief, name, time)).threshold.name: query for name in names}.values())
