import numpy as np
import pytest

from surrogate.study.substances import find_substance

PPM = 1e-6 * 101325 * 0.017031 / (8.314462618 * 293.15)  # of ammonia, in kg/m³


def test_a_substance_by_name_formula_or_cas():
    assert {find_substance(word).name for word in ("Hydrogen Sulfide", "h2s", "H₂S", "7783-06-4")} == {
        "hydrogen sulphide"
    }


def test_a_toxic_load_is_the_lowest_of_its_table(make_study):
    sei = make_study(output={"thresholds": ["sei"]}).thresholds["SEI"]
    assert sei.ratio({"load_2": np.array((500 * PPM) ** 2 * 1800)}) == pytest.approx(1)
    assert sei.exceeded({"load_2": np.array((360 * PPM) ** 2 * 3600)})


def test_a_running_mean_is_exact_at_its_times_and_safe_at_all_others(make_study):
    found = make_study(output={"thresholds": ["ERPG-2", "AEGL-3"]}).thresholds

    def level(name, minutes):
        steady = {
            field: np.array(60 * minutes if field == "dose" else min(60 * minutes / float(field[5:]), 1))
            for field in found[name].limits
        }
        assert found[name].steady_level(60 * minutes) * found[name].ratio(steady) == pytest.approx(1)
        return found[name].steady_level(60 * minutes) / PPM

    times, levels = [10, 30, 60, 240, 480], [2700, 1600, 1100, 550, 390]
    assert [level("AEGL-3", time) for time in times] == pytest.approx(levels, rel=0.002)
    for time in np.geomspace(10, 480, 40):
        assert level("AEGL-3", time) <= 1.002 * np.exp(np.interp(np.log(time), np.log(times), np.log(levels)))
    assert [level("ERPG-2", time) for time in (10, 60, 120)] == pytest.approx([150 * 6 ** (1 / 3), 150, 75], rel=0.002)


def test_ppm_follows_the_air_and_odour_is_a_short_peak(make_study):
    cold = make_study(output={"thresholds": ["SPO"]}, weather={"temperature": "-20 °C", "pressure": "900 hPa"})
    assert cold.thresholds["SPO"].limits["peak"] == pytest.approx(5 * PPM * 293.15 / 253.15 * 900 / 1013.25 / 2)


@pytest.mark.parametrize(
    ("gas", "name", "lc50"),
    [("NH3", "RIVM", 12242), ("Cl2", "purple", 379), ("7783-06-4", "RIVM", 244), ("CO", "Lees", 3696)],
)
def test_probits_give_their_lc50_in_either_unit(make_study, gas, name, lc50):
    study = make_study(release={"substance": gas}, output={"probit": name, "thresholds": ["LC50"]})
    for threshold, percent in ((study.thresholds["LC50"], 50), (study.thresholds["LC1"], 1)):
        load = {
            field: np.array((lc50 * 1e-6 * study.density) ** threshold.exponent * 1800) for field in threshold.limits
        }
        offset, slope = threshold.probit
        assert offset + slope * np.log(threshold.ratio(load)) == pytest.approx(0, abs=0.01), percent


def test_a_probit_of_ones_own_and_ppm_in_cold_thin_air(make_study):
    own = {"probit": {"a": -35.9, "b": 1.85, "n": 2, "unit": "ppm"}, "thresholds": ["LC50"]}
    usual, high = (
        make_study(output=own, weather=air).thresholds["LC50"]
        for air in ({}, {"temperature": "0 °C", "pressure": "800 hPa"})
    )
    assert usual.statement == high.statement == "11539 ppm for 30 min"
    assert high.limits["load_2"] / usual.limits["load_2"] == pytest.approx((293.15 / 273.15 * 800 / 1013.25) ** 2)
