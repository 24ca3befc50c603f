"""The trained model, and its file."""

import io
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from surrogate.emulator.field import TrainedField
from surrogate.risk.belief import WeatherFile, believe
from surrogate.risk.consequences import Area, Consequences, count
from surrogate.risk.features import Column, Features
from surrogate.risk.query import Moment, ask, ask_each
from surrogate.risk.sensitivity import Sensitivity, analyse
from surrogate.risk.statistics import Statistics, gather
from surrogate.risk.zones import GOOD_R2, RiskMap, map_risk
from surrogate.site.site import Site
from surrogate.study.design import Samples
from surrogate.study.errors import InputError, warn
from surrogate.study.files import check_format, hdf5_bytes, write_whole
from surrogate.study.schema import SAMPLES, SiteSection
from surrogate.study.study import Overrides, Study, parse_study
from surrogate.study.thresholds import Threshold

MODEL_VERSION = 1
Found = TypeVar("Found", Consequences, Sensitivity, Statistics)


def _warned(found: Found) -> Found:
    for message in found.warnings:
        warn(message)
    return found


@dataclass(frozen=True)
class Layer:
    """What is learned for one threshold: exposure over that threshold, per unit of the factored-out input.

    No training run passed `floor` at a point that was left out. `fields` index the model's, one per output time.
    """

    threshold: Threshold
    floor: float
    fields: list[int]
    deviations: list[int]  # the same for its turbulent σ; empty if that is not known


@dataclass(frozen=True, eq=False)
class Model:
    """`facts` record how it was made; `warnings` hold for every map drawn from it."""

    study: Study
    site: Site
    times: np.ndarray
    design: Samples
    features: Features
    layers: dict[str, Layer]
    pace: Layer | None  # the peak concentration, which bounds how fast exposure builds up
    fields: Sequence[TrainedField]
    outputs: dict[str, int]  # the fields that have no threshold
    arrays: dict[str, np.ndarray]  # by point: each output's scale, and the "wind run" to it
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
    def samples(self) -> int:
        return self.study.spec.output.samples if self.study.spec.output else SAMPLES

    @property
    def r2(self) -> dict[str, float]:
        """Leave-one-out R² over the tiles of every threshold and time, or else of the outputs. A failed tile is 0."""
        numbers = {number for layer in self.layers.values() for number in layer.fields} or self.outputs.values()
        values = np.nan_to_num([tile.r2 for number in numbers for tile in self.fields[number].tiles])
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
        *,
        weather: WeatherFile = None,
        fluctuation: bool = False,
    ) -> RiskMap:
        """The probability of exceeding a threshold, everywhere.

        `threshold` is a name, or a value of one's own such as "300 ppm for 30 min". `inputs` replaces distributions
        or fixes values. `time` is an output time such as "30 min"; by default, the last. `weather` is a file of
        hours to sample in place of the weather's distributions. `fluctuation` adds the chance that turbulence brings.
        """
        return map_risk(ask(believe(self, inputs, samples, seed, weather), threshold, time), fluctuation=fluctuation)

    def consequences(
        self,
        thresholds: Sequence[str] | None = None,
        inputs: Overrides | None = None,
        time: Moment = None,
        samples: int = SAMPLES,
        *,
        weather: WeatherFile = None,
        inside: Area = None,
    ) -> Consequences:
        """People, area and casualties, and how early each place is reached; by default, for every threshold.

        `inside` keeps the totals to a file of polygons, or to (xmin, ymin, xmax, ymax).
        """
        queries = ask_each(believe(self, inputs, samples, weather=weather), thresholds, time)
        return _warned(count([map_risk(query, quiet=True) for query in queries], inside))

    def sensitivity(
        self,
        thresholds: Sequence[str] | None = None,
        inputs: Overrides | None = None,
        time: Moment = None,
        samples: int | None = None,
        *,
        weather: WeatherFile = None,
    ) -> Sensitivity:
        """Sobol indices of each zone's area and people, and of the exposure at each named place.

        Each of `samples` costs one evaluation for every input, and two more.
        """
        queries = ask_each(believe(self, inputs, weather=weather), thresholds, time)
        return _warned(analyse([map_risk(query, quiet=True) for query in queries], samples))

    def statistics(
        self, inputs: Overrides | None = None, samples: int | None = None, *, weather: WeatherFile = None
    ) -> Statistics:
        """Mean, percentiles and coefficient of variation of every output. `samples` defaults to the study's."""
        return _warned(gather(believe(self, inputs, self.samples if samples is None else samples, weather=weather)))

    def with_population(self, source: str | Path) -> "Model":
        """The same model with other people: a file, or a density such as "2000 /km2"."""
        from surrogate.site.population import read_population

        notes = list(self.site.notes)
        section = SiteSection.model_construct(None, population=str(source))
        people = read_population(Path(source), self.site.grid, section, notes)
        for note in notes[len(self.site.notes) :]:
            warn(note)
        return replace(
            self,
            site=replace(self.site, population=people, notes=notes),
            facts=self.facts | {"population": str(source)},
        )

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
            "pace": self.pace and asdict(self.pace),
            "outputs": self.outputs,
            "arrays": list(self.arrays),
            "warnings": self.warnings,
            "facts": self.facts,
            "runs_folder": runs,
        }

        def fill(file: Any) -> None:
            file.attrs.update(format="plume-surrogate model", version=MODEL_VERSION)
            file.create_dataset("header", data=np.frombuffer(json.dumps(header).encode(), np.uint8), fletcher32=True)
            file.create_dataset("cube", data=self.cube, fletcher32=True)
            self.site.write(file.create_group("site"))
            fields, arrays = file.create_group("fields"), file.create_group("arrays")
            for number, values in enumerate(self.arrays.values()):
                arrays.create_dataset(str(number), data=values, fletcher32=True)
            for number, field in enumerate(self.fields):
                field.write(fields.create_group(str(number)))

        write_whole(path, hdf5_bytes(fill))

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_model

        return show_model(self)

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


def _layer(threshold: dict[str, Any], **keys: Any) -> Layer:
    threshold["probit"] = threshold["probit"] and tuple(threshold["probit"])
    return Layer(Threshold(**threshold), **keys)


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
        arrays = {name: file["arrays"][str(number)][()] for number, name in enumerate(header["arrays"])}
        layers = {name: _layer(**layer) for name, layer in header["layers"].items()}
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
            header["pace"] and _layer(**header["pace"]),
            fields,
            header["outputs"],
            arrays,
            header["warnings"],
            header["facts"],
            cube,
            header["runs_folder"] and (path.resolve().parent / header["runs_folder"]).resolve(),
        )
