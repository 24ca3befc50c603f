import h5py
import numpy as np
import pytest
import rasterio
import xarray

import surrogate
from surrogate import InputError, SurrogateWarning
from surrogate.ensemble.design_table import write_design
from surrogate.risk.clipped import probability_above

STUDY = """
[site]
extent = [0, 0, 300, 200]
cell = "10 m"
[inputs]
width = "uniform(30, 60) ft"
wind = "discrete(D, F)"
[[release]]
substance = "chlorine"
at = [55, 45]
rate = "1 kg/s"
duration = "1 min"
[[threshold]]
name = "limit"
kind = "dose"
value = "0.3 g s/m3"
"""
X, Y = np.arange(5.0, 300, 10), np.arange(5.0, 200, 10)
DOSE = {"quantity": "dose", "unit": "g s/m3"}


def field(width):
    return np.exp(-((X - 55) ** 2 / 9 + (Y[:, None] - 45) ** 2) / (2 * width**2)).astype("float32")


def write(path, values, x=X):
    if path.suffix in (".tif", ".asc"):
        with rasterio.open(
            path,
            "w",
            width=30,
            height=20,
            count=1,
            dtype="float32",
            transform=rasterio.Affine(10, 0, x[0] - 5, 0, -10, 200),
        ) as file:
            file.write(values[::-1], 1)
    elif path.suffix == ".npy":
        np.save(path, values[::-1])
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["x"], file["y"], file["dose"] = x, Y, values
    else:  # x first, and y descending
        xarray.Dataset({"c": (("x", "y"), values[::-1].T)}, {"x": x, "y": Y[::-1]}).to_netcdf(
            path, engine="scipy" if path.suffix == ".nc" else "h5netcdf"
        )


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "out").mkdir()
    loaded = surrogate.load_study(tmp_path)
    write_design(loaded, tmp_path / "design.csv", 12)
    return loaded


def write_all(study, ending="tif"):
    fields = [field(width) for width in study.design(12)["width"]]
    for run, values in enumerate(fields):
        write(study.folder / "out" / f"cl2_{run}.{ending}", values)  # by name, 10 comes before 2
    return np.reshape(fields, (12, -1))


def imported(study, fields="out", **options):
    return surrogate.import_runs(
        study.folder / "design.csv", study.folder / fields, study, study.folder / "runs", **DOSE | options
    )


def doses(runs):
    return np.array([runs.read(row, ["dose"], -1)["dose"] for row in runs.rows]) * 1000


@pytest.mark.parametrize("ending", ["tif", "asc", "nc", "nc4", "h5", "npy"])
def test_every_format_is_matched_by_id(study, ending):
    expected = write_all(study, ending)
    header, *rows = (study.folder / "design.csv").read_text().splitlines()
    (study.folder / "design.csv").write_text("\n".join([header, *rows[::-1]]))
    runs = imported(study, first_row="north")
    assert doses(runs) == pytest.approx(expected, abs=1e-6)
    assert all(runs.inputs[name] == pytest.approx(values) for name, values in study.design(12).items())


def test_one_array_at_scattered_points_through_to_a_map(study):
    kept = np.random.default_rng(0).random(600) < 0.7
    xy = np.stack(np.meshgrid(X, Y), -1).reshape(-1, 2)
    kept &= xy[:, 0] < 200
    np.save(study.folder / "all.npy", write_all(study)[:, kept])
    np.savetxt(study.folder / "points.csv", xy[kept], "%g", ",", header="x,y", comments="")
    risk = surrogate.fit(imported(study, "all.npy", points=study.folder / "points.csv")).risk_map(
        "limit", {"width": "45 ft"}
    )
    assert (risk.zone("best") == (field(45 * 0.3048) > 0.3)).ravel()[kept].mean() > 0.99
    assert not risk.site.known[:, 22:].any()


def test_mismatched_missing_and_flipped_fields_are_caught(study):
    write_all(study)
    out = study.folder / "out"
    write(out / "cl2_3.tif", field(12), X + 5)
    with pytest.raises(InputError, match="cl2_3.tif is on another grid"):
        imported(study)
    write(out / "cl2_3.tif", field(12)[::-1])
    with pytest.raises(InputError, match="flipped"):
        imported(study)
    (out / "cl2_3.tif").unlink()
    with pytest.raises(InputError, match="1 runs have no field: 3"):
        imported(study)
    write(out / "cl2_5.tif", field(12) * np.nan)
    with pytest.warns(SurrogateWarning, match="2 of 12"):
        assert list(imported(study, allow_missing=True).failures) == [3, 5]


def test_an_import_extends_but_is_never_mixed_or_taken_for_whole(study):
    expected, design = write_all(study), study.folder / "design.csv"
    write_design(study, design, 10)
    imported(study, "out/cl2_?.tif", allow_missing=True)
    write_design(study, design, 12)
    (study.folder / "out/cl2_11.tif").write_bytes(b"cut short")
    with pytest.raises(InputError, match="cannot be read"):
        imported(study)
    with pytest.raises(InputError, match="stopped after"):
        surrogate.fit(study.folder / "runs")
    write_all(study)
    assert doses(imported(study)) == pytest.approx(expected, abs=1e-6)
    write_design(study, design, 12, seed=1)
    with pytest.raises(InputError, match="holds other runs"):
        imported(study)


def test_a_bare_array_must_say_which_way_is_north(study):
    write_all(study, "npy")
    with pytest.raises(InputError, match="north or the south"):
        imported(study)


def test_a_toxic_load_from_a_dose_needs_the_exposure_time(study):
    expected = write_all(study)
    (study.folder / "study.toml").write_text(STUDY + '[output]\nduration = "1 h"\nthresholds = ["SPEL"]')
    study = surrogate.load_study(study.folder)
    with pytest.raises(InputError, match="--exposure"):
        imported(study)
    load = imported(study, exposure="10 min").read(0, ["load_2"], -1)["load_2"]
    assert load == pytest.approx((expected[0] / 1000 / 600) ** 2 * 600, rel=1e-5, abs=1e-20)


SOLVER = """
import pathlib, sys, time
import numpy as np
width, run, text = float(pathlib.Path("in.txt").read_text().split()[0]) * 0.3048, sys.argv[1], sys.argv[2]
print("given", text)
tried = pathlib.Path(__file__).with_name("tried-" + run)
if run == "1" and not tried.exists():
    tried.touch()
    sys.exit(3)
time.sleep(60 * (run == "2"))
x, y = np.arange(5.0, 300, 10), np.arange(5.0, 200, 10)[:, None]
np.save("dose.npy", np.exp(-((x - 55) ** 2 / 9 + (y - 45) ** 2) / (2 * width**2)))
"""
COMMAND = """
[output]
duration = "1 h"
[command]
arguments = ["${python}", "${study}/solver.py", "${run}", "$(touch hacked); ${wind}"]
templates = ["in.txt"]
result = "dose.npy"
first_row = "south"
quantity = "dose"
unit = "g s/m3"
timeout = "3 s"
"""


def test_a_command_with_a_retry_a_time_out_and_no_shell(study):
    folder = study.folder
    for name, text in {"solver.py": SOLVER, "in.txt": "${width} $HOME", "study.toml": STUDY + COMMAND}.items():
        (folder / name).write_text(text)
    study = surrogate.load_study(folder)
    assert surrogate.check(study).facts["command"][1] == f"{folder}/solver.py" and not list(folder.rglob("log.txt"))
    runs = surrogate.simulate(study, 10, folder / "runs")
    assert list(runs.failures) == [2] and "time-out of 3 s" in runs.failures[2]["cause"]
    assert doses(runs)[1] == pytest.approx(field(runs.inputs["width"][1]).ravel(), abs=1e-6)
    assert "given $(touch hacked); " in (folder / "runs/work/run-00000/log.txt").read_text() and not list(
        folder.rglob("hacked")
    )
    (folder / "solver.py").write_text("open('/'.join(__file__.split('/')[:-1]) + '/ran', 'w')")
    surrogate.fit(surrogate.load_runs(folder / "runs")).save(folder / "model.h5")
    assert surrogate.load_model(folder / "model.h5").risk_map("limit").zone().any() and not (folder / "ran").exists()
    with pytest.raises(InputError, match="solver.py changed"):
        surrogate.simulate(study, 10, folder / "runs")


def test_imported_runs_bring_their_own_variance(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    study = surrogate.load_study(tmp_path)
    write_design(study, tmp_path / "design.csv", 16, None)
    doses = np.array([field(width) for width in study.design(16)["width"]])
    np.save(tmp_path / "dose.npy", doses)
    np.save(tmp_path / "variance.npy", (0.5 * doses) ** 2)

    def model(name, **more):
        given = tmp_path / "design.csv", tmp_path / "dose.npy", study, tmp_path / name
        return surrogate.fit(surrogate.import_runs(*given, first_row="south", **DOSE, **more))

    with pytest.raises(InputError, match="no variance"):
        model("plain").risk_map("limit", fluctuation=True)
    risk = model("both", variance=tmp_path / "variance.npy").risk_map("limit", fluctuation=True)
    assert risk.best[4, 5] == pytest.approx(probability_above(1, 0.25, 0.3), abs=0.015)
