"""Files of every released format must open, and give the answers that they gave when they were made."""

import json
import shutil
from pathlib import Path

import pytest

import surrogate
from surrogate import InputError

VERSIONS = sorted(Path(__file__).parent.glob("version-*"))


def answers(folder):
    model, runs = surrogate.load_model(folder / "model.h5"), surrogate.load_runs(folder / "runs")
    found = {f"input {name}": values.sum() for name, values in runs.inputs.items()}
    found |= {f"run {name}": values.sum(dtype=float) for name, values in runs.read(7, runs.fields).items()}
    found["run section"] = runs.read_section(7, "peak").sum(dtype=float)
    for name in model.thresholds:
        for label, keys in (
            ("", {}),
            ("narrowed", {"inputs": {"rate": "0.2 kg/s"}, "time": "3 min"}),
            ("turbulent", {"fluctuation": True}),
        ):
            risk = model.risk_map(name, **keys)
            found |= {f"{name} {label} {bound}": getattr(risk, bound).sum() for bound in ("best", "lower", "upper")}
    affected = model.consequences()
    found |= {f"deaths {way}": values.mean() for way, values in affected.casualties.items()}
    found |= {f"{own['name']} {own['threshold']}": own["ratio"]["p95"] for own in affected.places}
    found["earliest"] = affected.places[0]["earliest_s"]
    found |= {row["output"]: row["p50"] for row in model.statistics().rows()[:4]}
    return {key: float(value) for key, value in found.items()}


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_the_same_answers(folder):
    assert answers(folder) == pytest.approx(json.loads((folder / "answers.json").read_text()), rel=2e-3)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_runs_still_train_the_same_zones(folder):
    stored, fresh = surrogate.load_model(folder), surrogate.fit(folder / "runs")
    assert fresh.risk_map("ERPG-3").best.sum() == pytest.approx(stored.risk_map("ERPG-3").best.sum(), rel=0.05)


@pytest.mark.parametrize("name", ["model.h5", "runs/run-00007.h5", "runs/site.h5", "runs/manifest.json"])
def test_a_file_that_is_cut_short_is_named(tmp_path, name):
    folder = Path(shutil.copytree(VERSIONS[0], tmp_path / "copy"))
    (folder / name).write_bytes((folder / name).read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        answers(folder)
