import numpy as np
import pytest
from scipy.special import ndtr

from surrogate.risk import clipped, sweep

PROBIT = (-2.33, 1.4)


def test_the_inverse_gives_back_mean_and_variance():
    mean = np.geomspace(1e-9, 1e3, 5000)
    variance = (mean * np.random.default_rng(0).permutation(np.geomspace(1e-3, 300, 5000))) ** 2
    assert np.allclose(clipped.moments(*clipped.parameters(mean, variance)), (mean, variance), rtol=1e-6, atol=0)


def test_no_variance_and_no_dose():
    assert clipped.probability_above([0, 0, 0.5, 2], [0, 1, 0, 0], 1.0).tolist() == [0, 0, 0, 1]
    assert clipped.expected_share([0, 1], [0, 0], PROBIT) == pytest.approx([0, ndtr(-2.33)])


@pytest.mark.parametrize(("mean", "intensity"), [(1.1, 0.1), (0.5, 1.0), (3.0, 2.0), (2.0, 10.0)])
def test_probability_and_deaths_match_direct_sampling(mean, intensity):
    variance = (mean * intensity) ** 2
    doses = np.maximum(np.random.default_rng(1).normal(*clipped.parameters(mean, variance), 2_000_000), 1e-300)
    assert (doses.mean(), doses.std()) == pytest.approx((mean, mean * intensity), rel=0.02)
    direct = (doses > 1).mean(), ndtr(PROBIT[0] + PROBIT[1] * np.log(doses)).mean()
    found = clipped.probability_above(mean, variance, 1.0), clipped.expected_share(mean, variance, PROBIT)
    assert found == pytest.approx(direct, rel=0.02)
    row = round(np.log(intensity / sweep.LEAST_INTENSITY) / sweep.INTENSITY_STEP)
    at = row * sweep.RATIO_BINS + int(np.log(mean) / sweep.RATIO_STEP + sweep.RATIO_BINS / 2)
    assert [sweep.response(probit)[at] for probit in (None, PROBIT)] == pytest.approx(direct, rel=0.1)  # one bin
