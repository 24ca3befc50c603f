import numpy as np
import pytest
from scipy import stats

import surrogate
from surrogate import InputError
from surrogate.ensemble.design_table import write_design
from surrogate.risk.sensitivity import indices

ISHIGAMI = """
[site]
extent = [0, 0, 40, 40]
cell = "10 m"
[inputs]
a = "uniform(-3.14159265, 3.14159265)"
b = "uniform(-3.14159265, 3.14159265)"
c = "uniform(-3.14159265, 3.14159265)"
[output]
duration = "1 min"
receptors = "places.csv"
[[threshold]]
name = "limit"
kind = "dose"
value = "20 kg s/m3"
"""


def test_indices_agree_with_scipys():
    a, b = np.random.default_rng(0).random((2, 4096, 3))
    cubes = np.array([a, b, *(np.where(np.arange(3) == column, b, a) for column in range(3))])
    values = cubes[..., 0] * cubes[..., 1] + 0.3 * cubes[..., 2]
    theirs = stats.sobol_indices(
        func={"f_A": values[:1].copy(), "f_B": values[1:2].copy(), "f_AB": values[2:, None].copy()}, n=4096
    )
    assert indices(values[..., None])[:, 0, :, 0] == pytest.approx(
        np.array([theirs.first_order, theirs.total_order]), abs=0.01
    )


def test_ishigami_through_the_whole_surrogate(tmp_path):
    (tmp_path / "study.toml").write_text(ISHIGAMI)
    (tmp_path / "places.csv").write_text("name,x,y\nP,15,15\n")
    study = surrogate.load_study(tmp_path)
    write_design(study, tmp_path / "design.csv", 400, None)
    a, b, c = study.design(400).values()
    np.save(tmp_path / "f.npy", np.outer(15 + np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, np.ones(16)))
    runs = surrogate.import_runs(
        tmp_path / "design.csv",
        tmp_path / "f.npy",
        study,
        tmp_path / "runs",
        quantity="dose",
        unit="kg s/m3",
        first_row="south",
    )
    rows = [row for row in surrogate.fit(runs).sensitivity().rows if row["place"] == "P"]
    for order, known in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert [row[order] for row in rows] == pytest.approx(known, abs=0.02)
        for row in rows:  # an interval is of the sampling alone, not of the surrogate's error
            assert row[f"{order}_low"] <= row[order] < row[f"{order}_high"] < row[f"{order}_low"] + 0.1


def test_the_rate_sets_the_area_and_the_direction_the_flanks(small_model):
    found = small_model.sensitivity("SER")
    area = {row["input"]: row["total"] for row in found.rows if row["output"] == "area"}
    assert area["rate"] > 0.7 and area["direction"] < 0.05
    across = found.dominant["SER"][:, 30]
    assert found.unknowns[across[across >= 0][0]] == "direction" and across[0] == -1
    with pytest.raises(InputError, match="every input is fixed"):
        small_model.sensitivity("SER", {"direction": "270 deg", "speed": "4 m/s", "rate": "1 kg/s"})
