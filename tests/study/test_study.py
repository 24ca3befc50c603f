import numpy as np
import pytest

import surrogate
from surrogate import InputError
from surrogate.study.examples import copy_example, examples


def test_a_design_extends_with_no_row_repeated():
    study = surrogate.load_study("port-ammonia")
    short, long = (np.column_stack(list(study.design(runs).values())) for runs in (100, 400))
    assert np.array_equal(short, long[:100])
    assert len(np.unique(long[:, 0])) == 400
    assert not np.isin(study.design(400, seed=1)["speed_1"], long[:, 1]).any()


def test_weather_carries_over_but_a_new_stability_replaces_the_old(make_study):
    first = {"direction": "W", "speed": "4 m/s", "stability": "F", "mixing_height": "200 m"}
    later = make_study(weather=[first, {"start": "5 min", "obukhov_length": "-12 m"}]).spec.weather[1]
    assert (later.speed, later.mixing_height, later.stability, later.obukhov_length) == (4, 200, None, -12)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"site": {"roughnes": "1 m"}}, "Did you mean 'roughness'"),
        ({"release": {"rate": 5}}, r"release\[1\].rate: '5' has no unit"),
        ({"release": {"rate": None}}, r"release\[1\]: the rate is missing"),
        ({"release": {"substance": "amonia"}}, "Did you mean 'ammonia'"),
        ({"release": {"rate": "$rat"}, "inputs": {"rate": "1 kg/s"}}, "Did you mean 'rate'"),
        ({"inputs": {"spare": "uniform(0, 1) m"}}, "used nowhere"),
        ({"weather": {"speed": "$u"}, "inputs": {"u": "normal(2, 1) m/s"}}, "Truncate it"),
        ({"weather": {"speed": "$u"}, "inputs": {"u": "uniform(2, 3) m"}}, "speed is needed"),
        ({"weather": {"direction": "999 deg"}}, "out of range"),
        ({"weather": {"stability": "D", "obukhov_length": "50 m"}}, "Keep one"),
        ({"output": {"thresholds": ["SELS"]}}, r"\[\[threshold\]\]"),
        ({"output": {"every": "1 s"}}, "past the limit"),
    ],
)
def test_mistakes_name_the_key_and_the_mend(make_study, tables, words):
    with pytest.raises(InputError, match=words):
        make_study(**tables)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_study_file_in_any_encoding(small_folder, encoding):
    path = small_folder / "study.toml"
    path.write_bytes(
        path.read_text()
        .replace("A small yard", "Dépôt")
        .replace("\n", "\r\n")
        .replace("cell =", "Cell =")
        .encode(encoding)
    )
    study = surrogate.load_study(small_folder)
    assert (study.title, study.site.cell) == ("Dépôt", 10)


def test_training_may_be_wider_than_belief(make_study):
    study = make_study(
        weather={"speed": "$u"}, inputs={"u": "normal(4, 0.1) m/s"}, design={"inputs": {"u": "uniform(2, 8) m/s"}}
    )
    assert np.ptp(study.design(64)["u"]) > 5.5
    assert np.ptp(study.with_inputs({"u": "normal(4, 0.1) m/s"}).design(64)["u"]) < 1


@pytest.mark.parametrize("name", examples())
def test_a_copied_example_stands_alone(name, tmp_path):
    path = copy_example(name, tmp_path / "mine")
    assert "../" not in path.read_text()
    assert surrogate.load_study(path).title == surrogate.load_study(name).title
    with pytest.raises(InputError, match="not an empty folder"):
        copy_example(name, tmp_path / "mine")
