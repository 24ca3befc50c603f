import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import surrogate
from surrogate import InputError, SurrogateWarning
from surrogate.cli.main import app
from surrogate.site.profiles import distance_to

TREE = """
[tree]
hole = ["small", "large"]
[[branch]]
when = { hole = "large" }
inputs.hole = "uniform(60, 80) mm"
[site]
extent = [-100, -300, 500, 300]
cell = "25 m"
[inputs]
hole = "uniform(20, 40) mm"
speed = "uniform(3, 6) m/s"
[[release]]
substance = "propane"
at = [0, 0]
height = "1 m"
phase = "liquid"
hole = "$hole"
duration = "5 min"
[[weather]]
direction = "W"
speed = "$speed"
[output]
duration = "12 min"
times = ["2 min"]
thresholds = ["LFL-half"]
section = { length = "400 m", height = "100 m", distances = ["100 m"], heights = ["1.5 m"], levels = ["LFL", "1 ppm"] }
[solver]
particles = 3000
[design]
runs = 32
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tree")
    (folder / "study.toml").write_text(TREE)
    result = CliRunner().invoke(app, ["run", str(folder), "--out", str(folder), "--json"], catch_exceptions=False)
    assert json.loads(result.stdout)["scenarios"] == 2
    return folder


def test_a_tree_is_run_and_compared(folder):
    rows = list(csv.DictReader((folder / "comparison.csv").read_text().splitlines()))
    reach = {
        row["hole"]: float(row["mean"]) for row in rows if row["output"] == "distance to LFL: peak on the centre line"
    }
    assert reach["large"] > 1.5 * reach["small"] > 30 and (folder / "comparison.png").stat().st_size > 5000
    assert "beyond the section" in (folder / "report.html").read_text()


def test_statistics_agree_with_direct_runs(folder):
    study = surrogate.load_study(folder, branches={"hole": "small"})
    reference = surrogate.simulate(study, 64, folder / "reference", seed=1)
    model = surrogate.load_model(folder / "small")
    rows = [
        row
        for row in surrogate.validate(model, reference, quick=True).scores["outputs"]
        if "1 ppm" not in row["output"]
    ]
    for row in (row for row in rows if row["output"].startswith(("peak", "distance to LFL: peak on"))):
        assert [row["model"][key] for key in ("mean", "p95", "cv")] == pytest.approx(
            [row["reference"][key] for key in ("mean", "p95", "cv")], rel=0.15
        )
    found = model.statistics()
    direct = np.mean([reference.read(row, ["concentration"], 0)["concentration"] for row in reference.rows], axis=0)
    assert found.concentrations()["concentration at 2 min"].mean.sum() == pytest.approx(
        direct.sum() * 1e6 / study.density, rel=0.1
    )
    section = found.sections()["peak"]
    assert (section.p5 <= section.p95).all() and len(rows) == 8


def test_every_command_writes_its_files(folder, tmp_path):
    for words, name in (
        (["statistics", folder / "large"], "sections.png"),
        (["solve", folder, "--branch", "hole=large", "--set", "speed=3 m/s"], "section.csv"),
        (["consequences", folder / "large", "--population", "50 per ha"], "LFL-half-earliest.tif"),
        (["sensitivity", folder / "large"], "dominant.png"),
    ):
        assert (
            CliRunner().invoke(app, [*map(str, words), "--out", str(tmp_path)], catch_exceptions=False).exit_code == 0
        )
        assert (tmp_path / name).stat().st_size > 500
    assert (
        b"From 3,900 samples"
        in surrogate.write_report(surrogate.load_model(folder / "large"), tmp_path / "r.html").read_bytes()
    )


def test_distance_to_a_level():
    axis = np.array([10.0, 20, 30, 40])
    profiles = np.array([[8, 4, 1, 0], [1, 1, 1, 1], [9, 1, 9, 3], [0, 4, 1, 0.0]])
    assert distance_to(axis, profiles, 2) == pytest.approx([25, 0, 40, 25])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('when = { hole = "large" }', 'when = { hole = "larg" }', "Did you mean 'large'"),
        ('"small", "large"]', '"small", "large", "vast"]', "tells 'small' from 'vast'"),
        ('"small", "large"]', '"../up", "large"]', "different names"),
        ("uniform(60, 80) mm", "uniform(60, 80)", "scenario large: input 'hole'"),
        ('["LFL", "1 ppm"]', '["AEGL-2"]', "no single concentration"),
    ],
)
def test_a_mistake_in_a_tree(tmp_path, old, new, words):
    (tmp_path / "study.toml").write_text(TREE.replace(old, new))
    with pytest.raises(InputError, match=words):
        surrogate.load_scenarios(tmp_path)


def test_the_examples_load_and_one_scenario_of_a_tree_is_never_taken_in_silence():
    counts = {
        name: len(surrogate.load_scenarios(name))
        for name in ("tank-leak", "tank-fire", "storage-yard", "port-flashing-jet")
    }
    assert list(counts.values()) == [128, 1, 6, 1]
    with pytest.warns(SurrogateWarning, match="only the first"):
        assert len(surrogate.load_study("storage-yard").spec.release) == 18
