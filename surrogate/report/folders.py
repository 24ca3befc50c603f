"""Writes the files of a command into its folder."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from surrogate.report import exports
from surrogate.report.maps import draw_overview, draw_risk, draw_run
from surrogate.report.style import png, save
from surrogate.risk.query import time_text
from surrogate.risk.zones import RiskMap, zone_warnings
from surrogate.site.fields import Fields
from surrogate.study.errors import InputError, suggest, warn
from surrogate.study.files import write_whole
from surrogate.study.study import Study
from surrogate.study.thresholds import field_unit

if TYPE_CHECKING:
    from surrogate.risk.validation import Validation

ALWAYS = ("tif", "geojson", "png")
ENDINGS = (*exports.FORMATS, "png")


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
    for name, data in files.items():
        write_whole(folder / name, data)
    return [folder / name for name in files]


def write_validation(validation: "Validation", folder: Path) -> list[Path]:
    from surrogate.report.checks import validation_figures

    write_whole(folder / "tiles.csv", exports.table(validation.scores["tiles"]))
    figures = validation_figures(validation)
    return [
        folder / "tiles.csv",
        *(save(figure, folder / f"{exports.file_stem(name)}.png") for name, figure in figures.items()),
    ]
