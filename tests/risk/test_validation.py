from dataclasses import replace

import pytest

import surrogate
from surrogate import InputError
from surrogate.report.checks import validation_figures, validation_tables


def test_against_a_reference(small_model, small_reference):
    found = surrogate.validate(small_model, small_reference)
    ser = next(zone for zone in found.scores["zones"] if zone["threshold"] == "SER")
    assert ser["reference_cells"] > 200 and ser["iou"] > 0.88 and ser["missed"] < 0.02 and ser["area_ratio"] < 1.35
    assert 0.92 < ser["coverage"] < 0.98
    assert ser["paper"]["area_ratio"] > ser["area_ratio"] and ser["counting"]["iou"] < ser["iou"]
    assert {row["runs"] for row in found.scores["learning_curve"]} == {16, 32, 64}
    assert not found.fit_for_use and "64 runs are too few" in found.verdict
    assert len(validation_tables(found.scores)) == 4 and "learning-curve" in validation_figures(found)


def test_a_model_that_misses_the_zone_is_called_unfit(small_reference, small_runs):
    model = surrogate.fit(small_reference, first=128)
    assert surrogate.validate(model).fit_for_use
    timid = [
        replace(field, transform=replace(field.transform, scale=field.transform.scale / 2)) for field in model.fields
    ]
    assert "misses" in surrogate.validate(replace(model, fields=timid), small_runs, quick=True).verdict


def test_a_narrowed_reference_is_scored_under_its_own_inputs(small_model, small_runs, tmp_path):
    narrowed = surrogate.simulate(
        small_runs.study.with_inputs({"direction": "normal(280, 2) deg"}), 64, tmp_path, seed=2
    )
    ser = surrogate.validate(small_model, narrowed, quick=True).scores["zones"][1]
    assert ser["iou"] > 0.8 and ser["iou"] > ser["counting"]["iou"]


def test_references_that_prove_nothing_are_refused(small_model, small_runs, small_folder, tmp_path):
    same_but_for_rate = surrogate.simulate(small_runs.study.with_inputs({"rate": "1 kg/s"}), 2, tmp_path / "a")
    for reference in (small_runs, same_but_for_rate):
        with pytest.raises(InputError, match="shares"):
            surrogate.validate(small_model, reference)
    path = small_folder / "study.toml"
    path.write_text(path.read_text().replace('"1 m"', '"9 m"'))
    with pytest.raises(InputError, match=r"release\[1\].height"):
        surrogate.validate(small_model, surrogate.simulate(surrogate.load_study(path), 2, tmp_path / "b", seed=1))
