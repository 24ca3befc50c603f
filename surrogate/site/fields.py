"""The result of one run."""

from dataclasses import dataclass, field

import numpy as np

from surrogate.site.site import Site


@dataclass(frozen=True, eq=False)
class Fields:
    """`values` holds each field as (times, points) in SI: the map's cells row by row, then the receptors.

    Fields are named as `Threshold` describes. `doubts` are reasons not to trust this run. `section` holds
    fields as (times, heights, distances).
    """

    site: Site
    times: np.ndarray
    values: dict[str, np.ndarray]
    doubts: list[str] = field(default_factory=list)
    counts: dict[str, float] = field(default_factory=dict)
    section: dict[str, np.ndarray] = field(default_factory=dict)

    def map(self, name: str) -> np.ndarray:
        """(times, ny, nx), with row 0 in the south."""
        return self.values[name][:, : self.site.grid.size].reshape(-1, *self.site.grid.shape)

    def last_maps(self) -> dict[str, np.ndarray]:
        """Every field at the last output time, (ny, nx)."""
        return {name: self.map(name)[-1] for name in self.values}

    def at_receptors(self, name: str) -> np.ndarray:
        """(times, receptors)."""
        return self.values[name][:, self.site.grid.size :]
