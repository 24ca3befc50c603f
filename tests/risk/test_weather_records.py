from dataclasses import replace

import numpy as np
import pytest

from surrogate import InputError
from surrogate.risk.belief import believe
from surrogate.study.records import read_record
from surrogate.study.study import parse_study

HEADER = "   45.000N   27.000W    UA_ID: 1  SF_ID: 2  OS_ID:    VERSION: 14134\n"
HOUR = "21 1 1 1 {} -11.0 0.2 -9.0 -9.0 -999. 217. {} 0.1000 0.70 1.00 {} {} 6.1 287.5 2.0 0 0.00 96. 998. 10 NAD-SFC\n"
HOURS = [(20, 1.5, 90), (-15, 5, 270), (-99999, 0, 0), (8888, 4, 999), (-99999, 999, 999)]


@pytest.fixture
def aermet(tmp_path):
    (tmp_path / "year.sfc").write_text(HEADER + "".join(HOUR.format(n, *hour) for n, hour in enumerate(HOURS, 1)))
    return tmp_path / "year.sfc"


@pytest.fixture(scope="module")
def any_wind(small_model):
    """Enough of a model trained for all weather to draw samples for."""
    document = small_model.study.document
    inputs = {"direction": "uniform(0, 360) deg", "speed": "uniform(1, 9) m/s", "class": "discrete(A, B, C, D, E, F)"}
    tables = {"inputs": inputs, "release": [document["release"][0] | {"rate": "1 kg/s"}]}
    study = parse_study(document | tables | {"weather": [document["weather"][0] | {"stability": "$class"}]}, "", "")
    features = replace(small_model.features, columns=[])
    return replace(small_model, study=study, design=study.design(400), features=features)


def test_every_hour_is_accounted_for_and_stays_together(any_wind, aermet):
    belief = believe(any_wind, weather=aermet)
    counts, (direction, speed, stability) = belief.hours.counts, belief.samples.values()
    assert [counts[key] for key in ("hours", "used", "calm", "no_direction", "missing")] == [5, 4, 1, 1, 1]
    assert "1 are calm" in belief.warnings[0] and list(belief.unknowns) == ["weather"]
    assert set(stability[direction == 90]) == {6} and set(stability[direction == 270]) == {2}
    calm, variable = speed < 1.1, stability == 4
    assert calm.mean() == pytest.approx(0.25, abs=0.002) and set(stability[calm]) == {6}
    assert np.histogram(direction[calm], 4, (0, 360))[0] == pytest.approx(calm.sum() / 4, rel=0.03)
    assert (
        speed[variable] == pytest.approx(4 * np.log(101) / np.log(62), rel=0.002) and np.ptp(direction[variable]) > 350
    )


@pytest.mark.parametrize(
    "text",
    [
        "speed (kt),direction,stability\n10,NNW,D\n0,0,F\n999,999,\n10,E,E\n",
        "Mast 2\n\nClass;Wind Direction;speed_knots\nd;337,5;10,0\nF;calm;calm\n;;-999\n5;90;10\n",
    ],
)
def test_a_table_with_its_habits(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    record = read_record(tmp_path / "w.csv", 0.1)
    assert record.speed == pytest.approx([5.1444, 0, np.nan, 5.1444], rel=1e-4, nan_ok=True) and not record.notes
    assert record.direction[[0, 3]].tolist() == [337.5, 90] and record.inverse_length[[0, 3]] == pytest.approx(
        [0, 0.022]
    )


def test_a_map_follows_the_record_and_says_what_it_assumed(small_model, tmp_path):
    (tmp_path / "w.csv").write_text("speed,direction\n4,260\n4,262\n20,261\n")
    risk = small_model.risk_map("SEI", weather=tmp_path / "w.csv")
    assert np.nonzero(risk.zone())[0].mean() > 30 and risk.summary()["weather"]["speed_beyond_training"] == 1
    for words in ("no unit of speed", "in 1 hours speed is beyond", "gives no stability"):
        assert words in " ".join(risk.warnings)
    with pytest.raises(InputError, match="comes from the weather record"):
        small_model.risk_map("SEI", {"speed": "4 m/s"}, weather=tmp_path / "w.csv")


def test_bad_records_name_their_line(aermet, tmp_path):
    aermet.write_text(aermet.read_text()[:-60])
    with pytest.raises(InputError, match="line 6"):
        read_record(aermet, 0.1)
    (tmp_path / "w.csv").write_text("speed,direction\n4,260\n4,400\n")
    with pytest.raises(InputError, match="line 3, column 'direction'"):
        read_record(tmp_path / "w.csv", 0.1)
