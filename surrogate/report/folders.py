"""Writes the files of a command into its folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from surrogate.report import exports, people, spreads, unknowns
from surrogate.report.maps import draw_overview, draw_risk, draw_run
from surrogate.report.style import png, save
from surrogate.risk.consequences import Consequences
from surrogate.risk.sensitivity import Sensitivity
from surrogate.risk.statistics import Statistics
from surrogate.risk.zones import RiskMap, zone_warnings
from surrogate.site.fields import Fields
from surrogate.site.profiles import section_views
from surrogate.study.errors import InputError, suggest, warn
from surrogate.study.files import write_whole
from surrogate.study.study import Study
from surrogate.study.thresholds import field_unit
from surrogate.study.units import time_text

if TYPE_CHECKING:
    from surrogate.risk.validation import Validation

ALWAYS = ("tif", "geojson", "png")
ENDINGS = (*exports.FORMATS, "png")


def _write(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """All but the empty ones."""
    for name, data in files.items():
        if data:
            write_whole(folder / name, data)
    return [folder / name for name, data in files.items() if data]


def encode(risk: RiskMap, ending: str) -> bytes:
    if ending not in ENDINGS:
        raise InputError(f"unknown format '{ending}'. {suggest(ending, ENDINGS)}")
    return png(draw_risk(risk)) if ending == "png" else exports.FORMATS[ending](risk)


def write_maps(risks: list[RiskMap], folder: Path, formats: Iterable[str] = ()) -> list[Path]:
    """Each threshold as GeoTIFF, GeoJSON, PNG and any other `formats` ("all" for every one), and their tables."""
    asked = [ending.lower() for ending in formats]
    if "all" in asked:
        asked = [ending for ending in ENDINGS if ending != "kml" or risks[0].site.grid.crs]
    written = []
    for risk in risks:
        for ending in dict.fromkeys([*asked, *ALWAYS]):
            written.append(folder / f"{exports.file_stem(risk.threshold.name)}.{ending}")
            write_whole(written[-1], encode(risk, ending))
    write_whole(folder / "zones.csv", exports.table(record for risk in risks for record in exports.zone_records(risk)))
    written.append(folder / "zones.csv")
    if len(risks) > 1:
        written.append(save(draw_overview(risks), folder / "all-thresholds.png"))
    return written


def write_run(study: Study, fields: Fields, folder: Path) -> list[Path]:
    """Each field as a GeoTIFF with one band per output time, a picture, and the receptors at the last time."""
    site, last = fields.site, fields.last_maps()
    cut = [
        message for name, own in study.thresholds.items() for message in zone_warnings(site, name, own.exceeded(last))
    ]
    for message in cut:
        warn(message)
    files = {
        f"{name}.tif": exports.raster(
            site.grid,
            dict(zip(map(time_text, fields.times), fields.map(name), strict=True)),
            field_unit(name),
            {"title": study.title},
        )
        for name in fields.values
    }
    files["dose.png"] = png(draw_run(study, fields, [*fields.doubts, *cut]))
    columns = ("name", "x", "y", "z", "dose_kg_s_m3", "peak_kg_m3")
    rows = zip(
        site.receptors.names,
        *site.receptors.xyz.T.tolist(),
        *(fields.at_receptors(name)[-1].tolist() for name in ("dose", "peak")),
        strict=True,
    )
    files["receptors.csv"] = (
        exports.table(dict(zip(columns, row, strict=True)) for row in rows) or ",".join(columns).encode() + b"\n"
    )
    if fields.section:
        views = section_views(study, fields)
        shown = {view: values * study.concentration_unit[1] for view, values in views.items()}
        files["section.png"] = png(spreads.draw_sections(study, shown, 3, fields.doubts))
        files["section.csv"] = exports.table(
            spreads.section_records(study, {view: {"value": own} for view, own in shown.items()})
        )
    return _write(folder, files)


def write_consequences(found: Consequences, folder: Path) -> list[Path]:
    files = {
        "totals.csv": exports.table(people.total_records(found)),
        "exceedance.csv": exports.table(people.curve_records(found)),
        "places.csv": exports.table(people.place_records(found)),
        "exceedance.png": png(people.draw_curves(found), 100),
        "earliest.png": png(people.draw_earliest(found), 100),
    }
    for risk in found.risks:
        bands = {"earliest": found.earliest[risk.threshold.name]}
        files[f"{exports.file_stem(risk.threshold.name)}-earliest.tif"] = exports.raster(
            risk.site.grid, bands, "s", exports.tags(risk)
        )
    return _write(folder, files)


def write_sensitivity(found: Sensitivity, folder: Path) -> list[Path]:
    files = {
        "indices.csv": exports.table(found.rows),
        "indices.png": png(unknowns.draw_indices(found), 100),
        "dominant.png": png(unknowns.draw_dominant(found), 100),
    }
    for risk in found.risks:
        dominant = found.dominant[risk.threshold.name]
        tags = exports.tags(risk) | {f"input_{number}": name for number, name in enumerate(found.unknowns)}
        bands = {"dominant": np.where(dominant < 0, np.float32("nan"), dominant)}
        files[f"{exports.file_stem(risk.threshold.name)}-dominant.tif"] = exports.raster(
            risk.site.grid, bands, "input", tags
        )
    return _write(folder, files)


def write_statistics(found: Statistics, folder: Path) -> list[Path]:
    model, sections, maps = found.belief.model, found.sections(), found.concentrations()
    files = {f"{name}.png": png(own) for name, own in spreads.statistics_figures(found, sections, maps).items()}
    files["statistics.csv"] = exports.table(found.rows())
    if sections:
        files["profiles.csv"] = exports.table(spreads.profile_records(found))
        files["sections.csv"] = exports.table(
            spreads.section_records(model.study, {view: own._asdict() for view, own in sections.items()})
        )
    tags = {"title": model.study.title, "warnings": " ".join(found.warnings)}
    for unit, by_name in ((found.unit, maps), ("times the threshold", found.exposures())):
        for name, spread in by_name.items():
            files[f"{exports.file_stem(name)}.tif"] = exports.raster(model.site.grid, spread._asdict(), unit, tags)
    return _write(folder, files)


def write_validation(validation: "Validation", folder: Path) -> list[Path]:
    from surrogate.report.checks import validation_figures

    write_whole(folder / "tiles.csv", exports.table(validation.scores["tiles"]))
    figures = validation_figures(validation)
    return [
        folder / "tiles.csv",
        *(save(figure, folder / f"{exports.file_stem(name)}.png") for name, figure in figures.items()),
    ]
