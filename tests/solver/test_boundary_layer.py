import numpy as np
import pytest

from surrogate.solver.boundary_layer import BoundaryLayer, inverse_obukhov


@pytest.fixture
def weather(make_study):
    return lambda **keys: make_study(weather=keys).spec.weather[0]


def test_the_neutral_profile_is_logarithmic_and_passes_through_the_measurement(weather):
    layer = BoundaryLayer.of(weather(measured_at="6.1 m"), 0.1)
    assert layer.speed(6.1) == pytest.approx(4)
    assert layer.speed(50.0) == pytest.approx(4 * np.log(501) / np.log(62))


def test_stability_rises_with_the_class_and_the_gradient(weather):
    for roughness in (0.001, 0.1, 2.0):
        by_class = [inverse_obukhov(weather(stability=letter), roughness) for letter in "ABCDEFG"]
        assert by_class == sorted(by_class) and by_class[3] == 0
    by_gradient = [inverse_obukhov(weather(temperature_gradient=f"{g} K/hm"), 0.1) for g in (-2, -1.2, -0.98, 0, 3)]
    assert by_gradient == sorted(by_gradient) and abs(by_gradient[2]) < 1e-6


def test_a_measured_spread_of_direction_sets_the_crosswind_turbulence(weather):
    layer = BoundaryLayer.of(weather(direction_spread="15 deg"), 0.1)
    assert np.hypot(layer.meander(600)[0], np.sqrt(layer.variance(0.0))) == pytest.approx(np.radians(15) * 4, rel=0.01)
