"""From a study's inputs to the columns that the GP sees, and whether a query stays where it was trained."""

from dataclasses import dataclass

import numpy as np

from surrogate.study.design import Samples
from surrogate.study.study import Study

ALL_ROUND = 300.0  # degrees of training range from which a direction is learned as periodic
OUTSIDE_SHARE = 0.0125  # of a query's samples; half of the probability that bounds a zone


def proportional_input(study: Study, own_solver: bool) -> str | None:
    """The input to which every concentration is exactly proportional: the one rate of a passive release."""
    releases = study.spec.release
    names = {getattr(release.rate, "name", None) for release in releases}
    if not own_solver or len(names) != 1 or None in names or not all(release.follows_wind for release in releases):
        return None
    if any(release.mass is not None for release in releases):  # then the rate sets the duration too
        return None
    name = str(names.pop())
    positive = study.training_inputs[name].quantile(1e-5) > 0
    return name if len(study.uses(name)) == len(releases) and positive else None


@dataclass(frozen=True)
class Column:
    """`how` is "linear", "log" (measured from `origin`), "angle" (within half a turn of `origin`) or "periodic"."""

    name: str
    how: str
    origin: float
    low: float
    high: float

    def unwrapped(self, values: np.ndarray) -> np.ndarray:
        return (values - self.origin + 180) % 360 - 180 + self.origin if self.how == "angle" else values

    def features(self, values: np.ndarray) -> list[np.ndarray]:
        if self.how == "periodic":
            return [np.sin(np.radians(values)), np.cos(np.radians(values))]
        if self.how == "log":
            return [np.log(np.maximum(values - self.origin, (self.low - self.origin) / 10))]
        return [self.unwrapped(values)]

    def outside(self, values: np.ndarray, runs: int) -> np.ndarray:
        """The last run is not the edge of what is known: as far again as the mean gap between runs is."""
        if self.how == "periodic":
            return np.zeros(len(values), bool)
        slack = (self.high - self.low) * 2 / runs + 1e-9 * abs(self.high)
        return (self.unwrapped(values) < self.low - slack) | (self.unwrapped(values) > self.high + slack)


@dataclass(frozen=True)
class Features:
    """`proportional` names the input that is factored out, not learned."""

    columns: list[Column]
    proportional: str | None

    @classmethod
    def of(cls, study: Study, design: Samples, proportional: str | None) -> "Features":
        columns = []
        for name, values in design.items():
            distribution = study.training_inputs[name]
            how, origin = "linear", 0.0
            if distribution.unit.kind == "angle" and all(key.endswith("direction") for key, _ in study.uses(name)):
                around = np.sort(values % 360)
                gaps = np.diff(around, append=around[0] + 360)
                opposite = around[gaps.argmax()] + gaps.max() / 2 + 180
                how = "periodic" if 360 - gaps.max() > ALL_ROUND else "angle"
                origin = (opposite - values[0] + 180) % 360 - 180 + values[0]
                values = Column(name, how, origin, 0, 0).unwrapped(values)
            elif distribution.log_origin is not None and values.min() > distribution.log_origin:
                how, origin = "log", distribution.log_origin
            if name != proportional:
                columns.append(Column(name, how, float(origin), float(values.min()), float(values.max())))
        return cls(columns, proportional)

    def matrix(self, samples: Samples) -> np.ndarray:
        features = [feature for column in self.columns for feature in column.features(samples[column.name])]
        return np.column_stack(features or [np.zeros_like(self.factor(samples))])

    def factor(self, samples: Samples) -> np.ndarray:
        """What the learned field is multiplied by in each sample."""
        if self.proportional is None:
            return np.ones(len(next(iter(samples.values()))))
        return np.maximum(samples[self.proportional], 1e-30)

    def complaints(self, study: Study, samples: Samples, runs: int) -> list[str]:
        found = []
        for column in self.columns:
            share = column.outside(samples[column.name], runs).mean()
            if share > max(OUTSIDE_SHARE, 3 / runs):
                unit = study.inputs[column.name].unit
                found.append(
                    f"Outside the training: {share:.0%} of the samples of {column.name} lie beyond the trained "
                    f"{unit.write(column.low, 4)} to {unit.write(column.high, 4)} {unit.text}".rstrip()
                    + ". The zone may be too small. Train over a wider range."
                )
        return found
