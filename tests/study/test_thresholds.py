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
