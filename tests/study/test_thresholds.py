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


def test_a_running_mean_is_also_judged_below_its_shortest_time(make_study):
    limits = make_study(output={"thresholds": ["ERPG-2"]}).thresholds["ERPG-2"].limits
    assert limits["mean_3600"] == pytest.approx(150 * PPM)
    assert limits["mean_600"] == pytest.approx(150 * 6 ** (1 / 3) * PPM)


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
