"""The trained model, and its file."""

import io
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from surrogate.emulator.field import TrainedField
from surrogate.risk.features import Column, Features
from surrogate.risk.query import SAMPLES, Moment, ask
from surrogate.risk.zones import GOOD_R2, RiskMap, map_risk
from surrogate.site.site import Site
from surrogate.study.design import Samples
from surrogate.study.errors import InputError
from surrogate.study.files import check_format, hdf5_bytes, write_whole
from surrogate.study.study import Overrides, Study, parse_study
from surrogate.study.thresholds import Threshold

MODEL_VERSION = 1


@dataclass(frozen=True)
class Layer:
    """What is learned for one threshold: exposure over that threshold, per unit of the factored-out input.

    No training run passed `floor` at a point that was left out. `fields` index the model's, one per output time.
    """

    threshold: Threshold
    floor: float
    fields: list[int]


@dataclass(frozen=True, eq=False)
class Model:
    """`facts` record how it was made; `warnings` hold for every map drawn from it."""

    study: Study
    site: Site
    times: np.ndarray
    design: Samples
    features: Features
    layers: dict[str, Layer]
    fields: Sequence[TrainedField]
    warnings: list[str]
    facts: dict[str, Any]
    cube: np.ndarray  # the usual Monte Carlo samples, stored so that answers never move with SciPy
    runs_folder: Path | None = None

    @property
    def runs(self) -> int:
        return len(self.facts["rows"])

    @property
    def thresholds(self) -> dict[str, Threshold]:
        return {name: layer.threshold for name, layer in self.layers.items()}

    @property
    def r2(self) -> dict[str, float]:
        """Leave-one-out R² over the tiles of every threshold and time. A tile that failed counts as 0."""
        values = np.nan_to_num([tile.r2 for field in self.fields for tile in field.tiles])
        if not len(values):
            return {"median": np.nan, "min": np.nan, "tiles": 0, "tiles_below_075": 0}
        below = int((values < GOOD_R2).sum())
        return {
            "median": float(np.median(values)),
            "min": float(values.min()),
            "tiles": len(values),
            "tiles_below_075": below,
        }

    def risk_map(
        self,
        threshold: str,
        inputs: Overrides | None = None,
        time: Moment = None,
        samples: int = SAMPLES,
        seed: int = 0,
    ) -> RiskMap:
        """The probability of exceeding a threshold, everywhere.

        `threshold` is a name, or a value of one's own such as "300 ppm for 30 min". `inputs` replaces distributions
        or fixes values. `time` is an output time such as "30 min"; by default, the last.
        """
        return map_risk(ask(self, threshold, inputs, time, samples, seed))

    def save(self, path: str | Path) -> None:
        path = Path(path)
        runs = os.path.relpath(self.runs_folder, path.resolve().parent) if self.runs_folder else None
        header = {
            "name": self.study.name,
            "study": self.study.document,
            "times": self.times.tolist(),
            "design": {name: values.tolist() for name, values in self.design.items()},
            "features": asdict(self.features),
            "layers": {name: asdict(layer) for name, layer in self.layers.items()},
            "warnings": self.warnings,
            "facts": self.facts,
            "runs_folder": runs,
        }

        def fill(file: Any) -> None:
            file.attrs.update(format="plume-surrogate model", version=MODEL_VERSION)
            file.create_dataset("header", data=np.frombuffer(json.dumps(header).encode(), np.uint8), fletcher32=True)
            file.create_dataset("cube", data=self.cube, fletcher32=True)
            self.site.write(file.create_group("site"))
            fields = file.create_group("fields")
            for number, field in enumerate(self.fields):
                field.write(fields.create_group(str(number)))

        write_whole(path, hdf5_bytes(fill))

    def __repr__(self) -> str:
        return (
            f"<Model of '{self.study.title}': {self.runs} runs, thresholds "
            f"{list(self.layers)}, median R² {self.r2['median']:.2f}>"
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a model, or is damaged or cut short ({error}).") from None


class _StoredFields(Sequence[TrainedField]):
    """Unpacks a field when it is first asked for: a map needs one of a dozen."""

    def __init__(self, path: Path, group: Any) -> None:
        self.path, self.group = path, group
        self.unpacked: list[TrainedField | None] = [None] * len(group)

    def __len__(self) -> int:
        return len(self.unpacked)

    def __getitem__(self, number: Any) -> Any:
        if self.unpacked[number] is None:
            with _reading(self.path):
                self.unpacked[number] = TrainedField.read(self.group[str(number % len(self))])
        return self.unpacked[number]


def load_model(path: str | Path) -> Model:
    """Opens a model file, or the model.h5 in a folder. It needs no other file and executes nothing."""
    path = Path(path) / "model.h5" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. `surrogate fit` or `surrogate run` makes a model.")
    with _reading(path):
        with h5py.File(path, "r") as file:
            check_format(path, file.attrs, "model", MODEL_VERSION)
        file = h5py.File(io.BytesIO(path.read_bytes()), "r")  # in memory, so that the file may be replaced meanwhile
        header, site, cube = json.loads(file["header"][()].tobytes()), Site.read(file["site"]), file["cube"][()]
        fields = _StoredFields(path, file["fields"])
    layers = {name: Layer(Threshold(**layer.pop("threshold")), **layer) for name, layer in header["layers"].items()}
    features = Features(
        [Column(**column) for column in header["features"]["columns"]], header["features"]["proportional"]
    )
    return Model(
        parse_study(header["study"], header["name"], path.parent),
        site,
        np.array(header["times"]),
        {name: np.array(values) for name, values in header["design"].items()},
        features,
        layers,
        fields,
        header["warnings"],
        header["facts"],
        cube,
        header["runs_folder"] and (path.resolve().parent / header["runs_folder"]).resolve(),
    )
