"""A study's site: terrain, buildings, sources and receptors on one grid."""

import functools
import hashlib
import re
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from surrogate.site.grid import Grid, make_grid
from surrogate.site.receptors import NO_RECEPTORS, Receptors, read_receptors
from surrogate.study.study import Study

MAPS = ("terrain", "buildings", "known", "population")


@dataclass(frozen=True, eq=False)
class Site:
    """`terrain` is ground height and `buildings` roof height above ground: metres, (ny, nx).

    `sources` is (releases, 2) in grid coordinates. `notes` say what was assumed while reading the files.
    """

    grid: Grid
    terrain: np.ndarray
    buildings: np.ndarray
    sources: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    receptors: Receptors = NO_RECEPTORS
    notes: list[str] = field(default_factory=list)
    known: np.ndarray | None = None  # the cells that imported runs cover, where that is not all
    population: np.ndarray | None = None  # people in each cell

    @functools.cached_property
    def edge(self) -> np.ndarray:
        """The outermost cells for which there are results, and all beyond."""
        inner = np.zeros(self.grid.shape, bool)
        inner[1:-1, 1:-1] = True
        if (known := self.known) is not None:
            inner[1:-1, 1:-1] = known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:]
        return ~inner

    @property
    def warnings(self) -> list[str]:
        """The notes that tell of a guess, not just of a count."""
        return [note for note in self.notes if not re.search(r"footprints: [\d,]+ with a height\.$", note)]

    @property
    def flat(self) -> bool:
        """Whether the wind is the same over every cell."""
        return not self.buildings.any() and float(np.ptp(self.terrain)) < 1e-3

    def distance(self, cells: np.ndarray) -> np.ndarray:
        """From the nearest source to the far side of each cell, given by its flat index."""
        rows, columns = np.divmod(cells, self.grid.nx)
        x, y = self.grid.x[columns], self.grid.y[rows]
        return np.min([np.hypot(x - east, y - north) for east, north in self.sources], axis=0) + self.grid.cell / 2

    def write(self, group: Any) -> None:
        """Into an HDF5 group."""
        group.attrs.update({key: value for key, value in asdict(self.grid).items() if value is not None})
        for name in MAPS:
            if (values := getattr(self, name)) is not None:
                group.create_dataset(name, data=values, compression="gzip", shuffle=True, fletcher32=True)
        group["sources"], group["receptors"] = self.sources, self.receptors.xyz
        for name, texts in (("receptor_names", self.receptors.names), ("notes", self.notes)):
            group[name] = np.array([text.encode() for text in texts], "S")

    @classmethod
    def read(cls, group: Any) -> "Site":
        a = group.attrs
        grid = Grid(float(a["x0"]), float(a["y0"]), float(a["cell"]), int(a["nx"]), int(a["ny"]), a.get("crs"))
        names, notes = ([text.decode() for text in group[name][()]] for name in ("receptor_names", "notes"))
        receptors = Receptors(names, group["receptors"][()])
        maps = {name: group[name][()] for name in MAPS if name in group}
        return cls(grid, sources=group["sources"][()], receptors=receptors, notes=notes, **maps)


def file_hashes(study: Study) -> dict[str, str]:
    """SHA-256 of each file that the study names, by its key in the study."""
    site, output = study.spec.site, study.spec.output
    named = {"site.terrain": site.terrain, "site.buildings": site.buildings} if site else {}
    named["output.receptors"] = output.receptors if output else None
    if command := study.spec.command:
        scripts = [part.removeprefix("${study}/") for part in command.arguments if part.startswith("${study}/")]
        named |= {f"the file {name}": name for name in [*command.templates, *scripts]}
    hashes = {}
    for key, name in named.items():
        if name:
            path, digest = study.path(name), hashlib.sha256()
            for part in [path, *(path.with_suffix(ending) for ending in (".dbf", ".prj"))]:
                if part.is_file():
                    with part.open("rb") as file:
                        digest.update(hashlib.file_digest(file, "sha256").digest())
            hashes[key] = digest.hexdigest()
    return hashes


def build_site(study: Study, grid: Grid | None = None) -> Site:
    """Reads the study's files onto its grid, or onto the grid of imported runs."""
    from surrogate.site.buildings import read_buildings  # GDAL is slow to load, and a stored site needs none
    from surrogate.site.population import read_population
    from surrogate.site.rasters import read_terrain

    grid = grid or make_grid(study.site)
    section, output = study.spec.site, study.spec.output
    notes: list[str] = []
    terrain = buildings = np.zeros(grid.shape, np.float32)
    if section and section.terrain:
        terrain = read_terrain(study.path(section.terrain), grid, section, notes).astype(np.float32)
    if section and section.buildings:
        buildings = read_buildings(study.path(section.buildings), grid, section, notes)
    sources = [grid.locate(release.at, f"release[{n}]") for n, release in enumerate(study.spec.release, 1)]
    receptors = NO_RECEPTORS
    if output and output.receptors:
        receptors = read_receptors(study.path(output.receptors), grid, output.height, notes)
    people = None
    if section and section.population:
        people = read_population(study.path(section.population), grid, section, notes)
    return Site(grid, terrain, buildings, np.array(sources).reshape(-1, 2), receptors, notes, population=people)
