"""What a query believes about the inputs, and the Monte Carlo samples drawn from that."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from surrogate.risk.hours import Hours, read_hours
from surrogate.study.design import Samples, sample_inputs, unit_design
from surrogate.study.distributions import Distribution
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.schema import SAMPLES
from surrogate.study.study import Overrides

if TYPE_CHECKING:
    from surrogate.risk.model import Model

QUERY_STREAM = 2**40  # added to a query's seed, so that its samples are never a design's runs
WeatherFile = str | Path | None


def query_cube(samples: int, inputs: int, seed: int = 0) -> np.ndarray:
    return unit_design(samples, inputs, QUERY_STREAM + seed)


@dataclass(frozen=True, eq=False)
class Belief:
    """`changed` holds the text of each input that the query replaced. `hours` override the weather's inputs."""

    model: "Model"
    inputs: dict[str, Distribution]
    changed: dict[str, str]
    hours: Hours | None
    cube: np.ndarray

    @property
    def unknowns(self) -> dict[str, list[int]]:
        """The independent things that vary, each with its columns of a cube. A record's inputs are one, "weather"."""
        column = {name: at for at, name in enumerate(sorted(self.inputs))}
        recorded = self.hours.values if self.hours else {}
        found = {name: [column[name]] for name, own in self.inputs.items() if not own.fixed and name not in recorded}
        return ({"weather": sorted(column[name] for name in recorded)} if recorded else {}) | found

    def draw(self, cube: np.ndarray) -> Samples:
        drawn = sample_inputs(self.inputs, cube)
        return drawn | self.hours.draw(*cube[:, self.unknowns["weather"][:2]].T) if self.hours else drawn

    @functools.cached_property
    def samples(self) -> Samples:
        return self.draw(self.cube if self.unknowns else self.cube[:1])

    @functools.cached_property
    def x(self) -> np.ndarray:
        return self.model.features.matrix(self.samples)

    @functools.cached_property
    def factor(self) -> np.ndarray:
        return self.model.features.factor(self.samples)

    @property
    def modes(self) -> Samples:
        values = {name: own.mode for name, own in self.inputs.items()} | (self.hours.typical if self.hours else {})
        return {name: np.array([value]) for name, value in values.items()}

    @functools.cached_property
    def warnings(self) -> list[str]:
        model = self.model
        outside = model.features.complaints(model.study, self.samples, model.runs)
        return [*outside, *(self.hours.warnings if self.hours else []), *model.warnings]

    def summary(self) -> dict[str, Any]:
        """As JSON data."""
        return {"inputs": self.changed} | ({"weather": self.hours.counts} if self.hours else {})

    def with_cube(self, cube: np.ndarray) -> "Belief":
        return Belief(self.model, self.inputs, self.changed, self.hours, cube)


def believe(
    model: "Model", inputs: Overrides | None = None, samples: int = SAMPLES, seed: int = 0, weather: WeatherFile = None
) -> Belief:
    if samples < 100:
        raise InputError(f"{samples} samples cannot show a probability of 0.025. Use at least 100; {SAMPLES} is usual.")
    check_limit("samples", samples, f"{SAMPLES} is usual.")
    changed = model.study.read_inputs(inputs)
    hours = None if weather is None else read_hours(model, Path(weather))
    if hours and (both := changed.keys() & hours.values.keys()):
        raise InputError(
            f"{min(both)} comes from the weather record, so it cannot be set too. Leave out one of the two."
        )
    cube = model.cube if seed == 0 and samples <= len(model.cube) else query_cube(samples, len(model.design), seed)
    texts = {name: distribution.text for name, distribution in changed.items()}
    return Belief(model, model.study.inputs | changed, texts, hours, cube[:samples])
