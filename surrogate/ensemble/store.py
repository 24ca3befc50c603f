"""A folder of runs: manifest.json, site.h5, and one file for each run that finished or failed."""

import functools
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from filelock import FileLock, Timeout

from surrogate.ensemble.runfile import AT_RECEPTORS, ON_SECTION, RUNS_VERSION, Header, open_run, read_header
from surrogate.site.site import Site
from surrogate.study.design import Samples
from surrogate.study.errors import InputError
from surrogate.study.files import PARTIAL, check_format, hdf5_bytes, package_versions, write_whole
from surrogate.study.study import Study, parse_study

MANIFEST, SITE, LOCK = "manifest.json", "site.h5", ".lock"


def run_path(folder: Path, row: int) -> Path:
    return folder / f"run-{row:05d}.h5"


def failure_path(folder: Path, row: int) -> Path:
    return folder / f"run-{row:05d}.failed.json"


def rows_in(folder: Path, ending: str) -> list[int]:
    numbers = (path.name[4 : -len(ending)] for path in folder.glob(f"run-*{ending}"))
    return sorted(int(number) for number in numbers if number.isdigit())


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a folder of runs: it has no {MANIFEST}. `surrogate simulate` makes one.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise InputError(f"{path} is damaged or cut short.") from None
    check_format(path, manifest if isinstance(manifest, dict) else {}, "runs", RUNS_VERSION)
    return manifest


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Keeps other processes out of the folder. The system frees the lock if this one dies."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another process is writing to {folder}. Wait for it, or use another folder.") from None
    try:
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()
        if not (folder / MANIFEST).exists() and rows_in(folder, ".h5"):
            raise InputError(f"{folder} holds runs but no {MANIFEST}, so their study is unknown. Use another folder.")
        yield
    finally:
        lock.release()


def begin(folder: Path, study: Study, site: Site, **entries: Any) -> None:
    """Writes what all the runs share. The manifest comes last, and marks the folder as one of runs."""
    write_whole(folder / SITE, hdf5_bytes(site.write))
    manifest = {"format": "plume-surrogate runs", "version": RUNS_VERSION, "name": study.name, "study": study.document}
    manifest["study_folder"] = os.path.relpath(study.folder, folder.resolve())
    write_whole(folder / MANIFEST, json.dumps(manifest | entries | {"packages": package_versions()}, indent=1).encode())


def record(folder: Path, row: int, inputs: dict[str, float], result: bytes | str) -> None:
    """Stores a run's file, or the cause of its failure."""
    if isinstance(result, bytes):
        write_whole(run_path(folder, row), result)
        failure_path(folder, row).unlink(missing_ok=True)
    else:
        write_whole(failure_path(folder, row), json.dumps({"inputs": inputs, "cause": result}, indent=1).encode())


@dataclass(frozen=True, eq=False)
class Runs:
    """The finished runs of a folder, in the order of the design. Fields are read on demand."""

    folder: Path
    manifest: dict[str, Any]
    study: Study
    site: Site
    rows: list[int]
    failures: dict[int, dict[str, Any]]

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<{len(self)} runs of '{self.study.title}' in {self.folder}, {len(self.failures)} failed>"

    def check_whole(self) -> None:
        """An import that stopped at a bad file must not pass for a smaller one."""
        stored = len(rows_in(self.folder, ".h5")) + len(rows_in(self.folder, ".failed.json"))
        if stored < len(self.manifest.get("ids", ())):
            raise InputError(f"the import into {self.folder} stopped after {stored} runs. Run it again.")

    def first(self, count: int | None) -> "Runs":
        """The runs among the design's first `count` rows."""
        if count is None:
            return self
        if not 0 < count <= len(self) + len(self.failures):
            raise InputError(f"{count} runs were asked for, but {self.folder} holds {len(self)}.")
        last = sorted([*self.rows, *self.failures])[count - 1]
        failures = {row: failure for row, failure in self.failures.items() if row <= last}
        return Runs(
            self.folder, self.manifest, self.study, self.site, [row for row in self.rows if row <= last], failures
        )

    @property
    def times(self) -> np.ndarray:
        return np.array(self.manifest["times"])

    @functools.cached_property
    def headers(self) -> list[Header]:
        return [read_header(run_path(self.folder, row)) for row in self.rows]

    @property
    def inputs(self) -> Samples:
        return {name: np.array([header.inputs[name] for header in self.headers]) for name in self.study.inputs}

    @property
    def fields(self) -> list[str]:
        """Those that every run has."""
        return [name for name in self.manifest["fields"] if all(name in header.fields for header in self.headers)]

    @property
    def doubts(self) -> list[str]:
        counts = Counter(doubt for header in self.headers for doubt in header.doubts)
        return [f"In {count} of {len(self)} runs: {doubt}" for doubt, count in counts.most_common()]

    def read(
        self, row: int, names: Iterable[str], time: int | slice = slice(None), points: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Fields of one run, with points on the last axis: all of them, or those given in ascending order."""
        grid = self.site.grid
        rows = columns = slice(None)
        if points is not None:
            j, i = np.divmod(points[: np.searchsorted(points, grid.size)], grid.nx)
            rows, columns = (slice(at.min(), at.max() + 1) if len(at) else slice(0, 1) for at in (j, i))
            within = (j - rows.start) * (columns.stop - columns.start) + i - columns.start
        result = {}
        with open_run(run_path(self.folder, row)) as file:
            for name in names:
                values = file[name][time, rows, columns]
                values = values.reshape(*values.shape[:-2], -1)
                if points is not None:
                    values = values.take(within, axis=-1)
                if len(self.site.receptors):
                    wanted = slice(None) if points is None else points[len(within) :] - grid.size
                    values = np.concatenate([values, file[name + AT_RECEPTORS][time][..., wanted]], axis=-1)
                result[name] = values
        return result

    def read_section(self, row: int, name: str) -> np.ndarray:
        """(times, heights, distances)."""
        with open_run(run_path(self.folder, row)) as file:
            return file[name + ON_SECTION][()]

    def to_xarray(self) -> Any:
        """All runs as one lazy dataset with a `run` dimension. Needs xarray, h5netcdf and dask."""
        import xarray

        paths = [run_path(self.folder, row) for row in self.rows]
        dataset = xarray.open_mfdataset(
            paths,
            engine="h5netcdf",
            combine="nested",
            concat_dim="run",
            data_vars="all",
            decode_timedelta=False,
            combine_attrs="drop_conflicts",
        )
        return dataset.assign_coords(run=self.rows)


def load_runs(folder: str | Path) -> Runs:
    """Opens stored runs. It reads no site file and executes nothing."""
    folder = Path(folder)
    if not (folder / MANIFEST).exists() and (folder / "runs" / MANIFEST).exists():
        folder = folder / "runs"
    manifest = read_manifest(folder)
    try:
        with h5py.File(folder / SITE, "r") as file:
            site = Site.read(file)
        # A run that failed on a later try keeps its older file, which does not count.
        failed = set(rows_in(folder, ".failed.json"))
        rows = [row for row in rows_in(folder, ".h5") if row not in failed]
        failures = {row: json.loads(failure_path(folder, row).read_bytes()) for row in sorted(failed)}
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{folder} is damaged: {error}") from None
    return Runs(
        folder,
        manifest,
        parse_study(manifest["study"], manifest["name"], (folder.resolve() / manifest["study_folder"]).resolve()),
        site,
        rows,
        failures,
    )
