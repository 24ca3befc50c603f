import csv
import json

import pytest
import rasterio
from typer.testing import CliRunner

from surrogate.cli.main import app


def call(*arguments, status=0):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)


def test_run_does_the_whole_job(small_folder, tmp_path):
    result = call("run", small_folder, "--runs", 16, "--out", tmp_path / "out")
    assert set(result["r2"]) == {"median", "min", "tiles", "tiles_below_075"}
    assert any("Only 16 runs" in message for message in result["warnings"])
    for name in (
        "runs/manifest.json",
        "model.h5",
        "maps/SEI.png",
        "maps/SEI.geojson",
        "maps/all-thresholds.png",
        "report.html",
        "site.png",
    ):
        assert (tmp_path / "out" / name).stat().st_size > 500
    with rasterio.open(tmp_path / "out/maps/SEI.tif") as file:
        assert file.descriptions == ("best", "lower", "upper") and file.crs == "EPSG:32626"


def test_solve_writes_the_receptors(small_folder, tmp_path):
    call("solve", small_folder, "--set", "rate=2 kg/s", "--out", tmp_path)
    school, farm = csv.DictReader((tmp_path / "receptors.csv").read_text().splitlines())
    assert list(school) == ["name", "x", "y", "z", "dose_kg_s_m3", "peak_kg_m3"]
    assert float(school["dose_kg_s_m3"]) > 100 * float(school["peak_kg_m3"]) > 0 == float(farm["dose_kg_s_m3"])


def test_map_and_validate(small_model_path, small_reference, tmp_path):
    result = call(
        "map",
        small_model_path,
        "--threshold",
        "sei",
        "--set",
        "speed=7 kt",
        "--time",
        "10 min",
        "--at",
        "School",
        "--out",
        tmp_path,
    )
    assert result["maps"][0]["time_s"] == 600 and result["places"][0]["name"] == "School"
    zones = call("validate", small_model_path, "--reference", small_reference.folder, "--quick", "--out", tmp_path)[
        "zones"
    ]
    assert {"threshold", "reference_cells", "iou", "missed", "area_ratio"} <= set(zones[0]) and (
        tmp_path / "r2.png"
    ).exists()


def test_check_finds_a_small_domain_and_a_calm(small_folder, tmp_path):
    result = call("check", small_folder, "--set", "speed=uniform(0.4, 2) m/s", "--out", tmp_path)
    assert result["estimate"]["disk_bytes"] > 1e5
    assert "too small for SPO" in " ".join(result["warnings"]) and "too calm" in " ".join(result["warnings"])


def test_check_finds_a_source_inside_a_building(tmp_path):
    path = tmp_path / "port/study.toml"
    call("init", "port-ammonia", path.parent)
    path.write_text(path.read_text().replace("[500650, 4982620]", "[500670, 4982390]"))
    assert "inside a building 12 m high" in call("check", path, "--out", tmp_path, status=2)["error"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "port-amonia"], "Did you mean 'port-ammonia'"),
        (["solve", "port-ammonia", "--set", "speed_1=3"], "has no unit"),
        (["solve", "port-ammonia", "--set", "speed"], "write it like"),
        (["run", "port-ammonia", "--runs", "9999999"], "past the limit"),
        (["fit", "nowhere"], "not a folder of runs"),
        (["map", "MODEL", "--time", "7 min"], "10 min, 20 min, 30 min"),
        (["map", "MODEL", "--threshold", "SIE"], "no threshold 'SIE'"),
        (["map", "MODEL", "--samples", "99999999"], "past the limit"),
    ],
)
def test_a_mistake_gives_status_2_and_the_mend(small_model_path, arguments, words):
    assert words in call(*(small_model_path if word == "MODEL" else word for word in arguments), status=2)["error"]


def test_every_command_has_an_example():
    for command in app.registered_commands:
        assert f"Example: surrogate {command.name}" in CliRunner().invoke(app, [command.name, "--help"]).stdout


def test_substances_come_with_issuer_and_status():
    assert len(call("substances")["substances"]) == 11
    (gas,) = call("substances", "7782-50-5")["substances"]
    assert gas["name"] == "chlorine" and all(own["issuer"] and "check" in own["status"] for own in gas["thresholds"])
    assert gas["probits"][2]["lc50"].startswith("250.")
