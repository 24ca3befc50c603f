import json
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest

import surrogate
from surrogate import InputError, SurrogateWarning
from surrogate.risk.features import Features
from surrogate.risk.trainable import failure_warnings


def bearing(risk):
    rows, columns = np.nonzero(risk.zone())
    x, y = risk.site.sources[0]
    return np.degrees(np.arctan2(x - risk.site.grid.x[columns].mean(), y - risk.site.grid.y[rows].mean())) % 360


def test_zones_nest_and_grow_with_time_and_rate(small_model):
    risk = small_model.risk_map("SER")
    assert (risk.lower <= risk.best).all() and (risk.best <= risk.upper).all()
    assert (
        0 < risk.zone("certain").sum() < risk.zone("deterministic").sum() < risk.zone("best").sum() < risk.zone().sum()
    )
    assert small_model.risk_map("SER", time="10 min").zone().sum() < risk.zone().sum()
    assert small_model.risk_map("SER", {"rate": "0.1 kg/s"}).zone().sum() < 0.5 * risk.zone().sum()


def test_the_zone_follows_a_narrowed_wind(small_model):
    for direction in (258, 282, 282 - 360):
        assert bearing(small_model.risk_map("SEI", {"direction": f"normal({direction}, 2) deg"})) == pytest.approx(
            direction % 360, abs=4
        )


def test_one_scenario_is_covered_by_its_conservative_zone(small_model, small_runs):
    inputs = {"direction": "274 deg", "speed": "3.5 m/s", "rate": "0.7 kg/s"}
    risk = small_model.risk_map("SER", inputs)
    truth = risk.threshold.exceeded({"load_2": surrogate.solve(small_runs.study.with_inputs(inputs)).map("load_2")[-1]})
    assert set(np.unique(risk.best)) == {0, 1}
    assert risk.zone()[truth].mean() > 0.98 and risk.zone("best")[truth].mean() > 0.8


def test_a_threshold_of_ones_own(small_model):
    assert np.array_equal(small_model.risk_map("500 ppm for 30 min").upper, small_model.risk_map("SEI").upper)
    sizes = [small_model.risk_map(text).zone().sum() for text in ("SER", "250 ppm for 30 min", "SEI")]
    assert sizes == sorted(sizes, reverse=True)
    with pytest.raises(InputError, match="same kind"):
        small_model.risk_map("900 ppm min")


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (("SPO",), "touches the edge"),
        (("SEI", {"direction": "normal(310, 3) deg"}), "samples of direction lie beyond"),
        (("SEI", {"rate": "50 kg/s"}), "rate is higher"),
        (("2 ppm for 30 min",), "threshold is lower"),
        (("SEI", {"rate": "0.001 kg/s"}), "understate"),
    ],
)
def test_a_doubtful_map_says_so_on_its_face(small_model, question, words):
    with pytest.warns(SurrogateWarning, match=words):
        risk = small_model.risk_map(*question)
    assert any(words in " ".join(text.get_text().split()) for text in risk.plot().texts)


def test_an_ordinary_map_has_no_warning(small_model):
    assert small_model.risk_map("SEI").warnings == []


def test_a_named_place_matches_the_reference(small_model, small_reference):
    found, threshold = small_model.risk_map("SER").at("school"), small_model.thresholds["SER"]
    truth = np.array([threshold.ratio(small_reference.read(row, ["load_2"], -1))[-2] for row in small_reference.rows])
    assert found["probability"]["best"] == pytest.approx((truth > 1).mean(), abs=0.04)
    assert found["ratio"]["p95"] == pytest.approx(np.quantile(truth, 0.95), rel=0.12)


def test_a_saved_model_answers_alone_and_without_the_heavy_libraries(small_model, small_model_path, tmp_path):
    shutil.copy(small_model_path, tmp_path / "m.h5")
    code = (
        "import sys, surrogate; print(surrogate.load_model('m.h5').risk_map('SEI').upper.sum(), "
        "{'torch', 'warp', 'sklearn'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == [str(small_model.risk_map("SEI").upper.sum()), "set()"]


def test_damaged_foreign_and_newer_files(small_model_path, small_runs, tmp_path):
    path = tmp_path / "m.h5"
    path.write_bytes(small_model_path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="cut short"):
        surrogate.load_model(path)
    with pytest.raises(InputError, match="not a plume-surrogate model"):
        surrogate.load_model(small_runs.folder / "run-00000.h5")
    shutil.copy(small_model_path, path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        surrogate.load_model(path)
    (tmp_path / "manifest.json").write_text(json.dumps(small_runs.manifest | {"version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        surrogate.load_runs(tmp_path)


def test_wind_from_all_round_has_no_seam_at_north():
    study = surrogate.load_study("port-any-wind")
    design = study.design(64)
    features = Features.of(study, design, "rate")
    a, b = (features.matrix(design | {"direction": np.full(64, value)}) for value in (359.99, 0.01))
    assert np.abs(a - b).max() < 1e-3


def test_failures_that_cluster_are_reported(small_runs):
    def failing(rows):
        failures = {row: {"inputs": small_runs.headers[row].inputs} for row in rows}
        return failure_warnings(
            replace(small_runs, rows=[row for row in small_runs.rows if row not in failures], failures=failures)
        )

    assert len(failing(range(8))) == 1
    assert "cluster where speed is 3" in failing(np.argsort(small_runs.inputs["speed"])[:8].tolist())[1]


def test_tuning_is_seeded_and_never_worse(small_runs, monkeypatch):
    monkeypatch.setattr("surrogate.risk.tuning.TRIALS", 2)
    runs = replace(small_runs, study=replace(small_runs.study, thresholds={"SEI": small_runs.study.thresholds["SEI"]}))
    first, again = (surrogate.fit(runs, first=24, tune=True, seed=3).facts["recipe"] for _ in range(2))
    assert first == again and first["search"]["trials"] == 2
    assert first["search"]["best"] >= first["search"]["default"] > 0.5
