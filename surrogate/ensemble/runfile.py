"""One run as one HDF5 file, laid out so that netCDF readers such as xarray open it."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from surrogate.site.fields import Fields
from surrogate.study.errors import InputError
from surrogate.study.files import check_format, hdf5_bytes
from surrogate.study.study import Study
from surrogate.study.thresholds import field_unit
from surrogate.study.units import example_unit

RUNS_VERSION = 1
CHUNK = 128  # cells along a side
AT_RECEPTORS, ON_SECTION = "_at_receptors", "_on_section"


@dataclass(frozen=True)
class Header:
    inputs: dict[str, float]
    fields: list[str]
    doubts: list[str]


def _write_map(file: Any, name: str, values: np.ndarray) -> Any:
    """Empty chunks are never written. The rest are compressed here, where other threads can run meanwhile."""
    rows, columns = (min(CHUNK, n) for n in values.shape[1:])
    dataset = file.create_dataset(
        name, values.shape, values.dtype, chunks=(1, rows, columns), shuffle=True, compression="gzip"
    )
    for j in range(0, values.shape[1], rows):
        for i in range(0, values.shape[2], columns):
            packed, block = b"", values[:, j : j + rows, i : i + columns]
            for time in np.flatnonzero(block.any(axis=(1, 2))):
                if not packed or not np.array_equal(block[time], block[time - 1]):
                    chunk = np.zeros((rows, columns), values.dtype)
                    chunk[: block.shape[1], : block.shape[2]] = block[time]
                    packed = zlib.compress(chunk.view(np.uint8).reshape(chunk.size, -1).T.tobytes(), 1)
                dataset.id.write_direct_chunk((time, j, i), packed)
    return dataset


def encode_run(study: Study, inputs: Mapping[str, float], fields: Fields) -> bytes:
    grid, receptors = fields.site.grid, fields.site.receptors

    def fill(file: Any) -> None:
        header = {"inputs": dict(inputs), "fields": list(fields.values), "doubts": fields.doubts}
        file.attrs.update(format="plume-surrogate run", version=RUNS_VERSION, header=json.dumps(header))
        if grid.crs:
            file.attrs["crs"] = grid.crs
        axes = {"time": (fields.times, "s"), "y": (grid.y, "m"), "x": (grid.x, "m")}
        if len(receptors):
            axes["receptor"] = (np.array([name.encode() for name in receptors.names], "S"), "1")
        if fields.section and study.output.section:
            distances, heights = study.output.section.axes
            axes |= {"height": (heights, "m"), "distance": (distances, "m")}
        for name, (values, unit) in axes.items():
            file[name] = values
            file[name].make_scale(name)
            file[name].attrs["units"] = unit
        for name, value in inputs.items():
            file[f"input_{name}"] = value
            file[f"input_{name}"].attrs["units"] = example_unit(study.inputs[name].unit.kind) or "1"

        def describe(dataset: Any, name: str, *dimensions: str) -> None:
            dataset.attrs["units"] = field_unit(name)
            for axis, dimension in enumerate(("time", *dimensions)):
                dataset.dims[axis].attach_scale(file[dimension])

        for name in fields.values:
            describe(_write_map(file, name, fields.map(name)), name, "y", "x")
            if len(receptors):
                describe(file.create_dataset(name + AT_RECEPTORS, data=fields.at_receptors(name)), name, "receptor")
        for name, values in fields.section.items():
            describe(file.create_dataset(name + ON_SECTION, data=values), name, "height", "distance")

    return hdf5_bytes(fill)


@contextmanager
def open_run(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            check_format(path, file.attrs, "run", RUNS_VERSION)
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Delete it, and repeat the run.") from None


def read_header(path: Path) -> Header:
    with open_run(path) as file:
        return Header(**json.loads(file.attrs["header"]))
