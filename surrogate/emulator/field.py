"""A trained field: its tiles, and what is asked of them. Needs NumPy and SciPy only."""

import json
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from surrogate.emulator.calibration import Calibration
from surrogate.emulator.tile import Tile
from surrogate.emulator.transform import Transform

Result = TypeVar("Result")
_ARRAYS = ("points", "mean", "basis", "weights", "lengths", "kernel_of", "spread", "levels", "groups", "trend")
_controller: list[ThreadpoolController] = []


def in_threads(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """One item per core at a time, with BLAS held to one thread each."""
    if not _controller:
        _controller.append(ThreadpoolController())  # finding the libraries takes longer than a small query
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with _controller[0].limit(limits=1), ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, items))


@dataclass(frozen=True, eq=False)
class TrainedField:
    """Inputs are centred and scaled by `scaling` (2, inputs); `design` holds the runs that way.

    Points in no tile have the value `constant`: one for all, or one each.
    """

    size: int
    scaling: np.ndarray
    design: np.ndarray
    kernel: str
    transform: Transform
    tiles: list[Tile]
    calibration: Calibration
    constant: np.ndarray
    run_errors: np.ndarray  # each run's leave-one-out error, squared and summed over the field
    coverage: float = np.nan  # of 95 % intervals, in leave-one-out

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return (x - self.scaling[0]) / self.scaling[1]

    def learned(
        self, x: np.ndarray, points: np.ndarray | None = None, sigma: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and σ on the learned scale, (samples, points). `points` picks some, in any order."""
        wanted = np.arange(self.size) if points is None else np.asarray(points)
        order = np.argsort(wanted)
        mean = np.empty((len(x), len(wanted)))
        mean[:] = self.transform.forward(np.broadcast_to(self.constant, self.size)[wanted])
        deviation = np.zeros(mean.shape if sigma else (len(x), 0))
        x = self.scaled(x)

        def fill(tile: Tile) -> None:
            among = slice(*np.searchsorted(wanted, [tile.points[0], tile.points[-1] + 1], sorter=order))
            own = np.searchsorted(tile.points, wanted[order[among]])
            found = tile.points[own] == wanted[order[among]]
            own, columns = own[found], order[among][found]
            if len(own):
                scores, distance = tile.scores(self.kernel, self.design, x, sigma)
                mean[:, columns] = values = tile.mean[own] + scores @ tile.basis[:, own]
                if sigma:
                    deviation[:, columns] = np.outer(distance, tile.spread[own]) * tile.level(values)

        in_threads(fill, self.tiles)
        return mean, deviation

    def predict(self, x: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        return self.transform.inverse(self.learned(x, points, sigma=False)[0])

    def interval(
        self, x: np.ndarray, coverage: float, points: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, sigma = self.learned(x, points)
        half = sigma * self.calibration.width(mean, coverage)
        return self.transform.inverse(mean - half), self.transform.inverse(mean + half)

    def write(self, group: Any) -> None:
        """Into an HDF5 group. Tiles' arrays are joined end to end, since many small datasets are slow to open."""
        calibration = self.calibration
        facts = {
            "size": self.size,
            "kernel": self.kernel,
            "transform": asdict(self.transform),
            "coverage": self.coverage,
            "margins": [calibration.one_scenario, calibration.all_scenarios, calibration.shift],
            "tiles": [
                {
                    "witnesses": tile.witnesses,
                    "noise": tile.noise,
                    "floor": tile.floor,
                    "r2": tile.r2,
                    "shapes": [getattr(tile, name).shape for name in _ARRAYS],
                }
                for tile in self.tiles
            ],
        }
        arrays = {name: getattr(self, name) for name in ("scaling", "design", "constant", "run_errors")}
        arrays |= {"band_predictions": calibration.predictions, "band_widths": calibration.widths}
        arrays["facts"] = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        for name in _ARRAYS if self.tiles else ():
            arrays[f"tile_{name}"] = np.concatenate([getattr(tile, name).ravel() for tile in self.tiles])
        for name, values in arrays.items():
            group.create_dataset(name, data=values, fletcher32=bool(values.size))

    @classmethod
    def read(cls, group: Any) -> "TrainedField":
        arrays = {name: dataset[()] for name, dataset in group.items()}
        facts = json.loads(arrays["facts"].tobytes())
        starts, tiles = dict.fromkeys(_ARRAYS, 0), []
        for stated in facts["tiles"]:
            parts = {}
            for name, shape in zip(_ARRAYS, stated["shapes"], strict=True):
                end = starts[name] + int(np.prod(shape))
                parts[name], starts[name] = arrays[f"tile_{name}"][starts[name] : end].reshape(shape), end
            tiles.append(
                Tile(
                    **parts,
                    witnesses=stated["witnesses"],
                    noise=stated["noise"],
                    floor=stated["floor"],
                    r2=stated["r2"],
                )
            )
        calibration = Calibration(arrays["band_predictions"], arrays["band_widths"], *facts["margins"])
        return cls(
            facts["size"],
            arrays["scaling"],
            arrays["design"],
            facts["kernel"],
            Transform(**facts["transform"]),
            tiles,
            calibration,
            arrays["constant"],
            arrays["run_errors"],
            facts["coverage"],
        )
