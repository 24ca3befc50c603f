from dataclasses import replace

import numpy as np
import pytest

from surrogate import InputError
from surrogate.risk.features import proportional_input
from surrogate.site.site import build_site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.cloud import CLOUD_AGES, UPWARD, Cloud
from surrogate.solver.emission import outflows
from surrogate.solver.mixing import DILUTIONS, mixture
from surrogate.solver.outflow import gas_leak, liquid_leak
from surrogate.solver.run import Solver

PSI, POUND, INCH = 6894.757, 0.4535924, 0.0254


@pytest.fixture
def source(make_study):
    def make(weather=None, **release):
        study = make_study(release=release, weather=weather or {})
        return outflows(study.spec, study.substance)[0], study.spec

    return make


def test_choked_air_follows_fliegners_formula():
    assert gas_leak(1e6, 300.0, 101325, 0.0289647, 1.4)[0] == pytest.approx(0.0404 * 1e6 / 300**0.5, rel=0.002)


def test_benzene_from_a_pipe_as_in_crowl_and_louvar():
    """A quarter-inch hole at 100 psig loses 1.48 lb/s."""
    flux, _ = liquid_leak(100 * PSI, 0, 879.4)
    assert 0.61 * flux * np.pi / 4 * (0.25 * INCH) ** 2 == pytest.approx(1.48 * POUND, rel=0.01)


@pytest.mark.parametrize(("outside", "area"), [(101325, 3699e-6), (532e3, 4248e-6)])
def test_gas_choked_and_not_as_in_api_520(outside, area):
    """Its examples 1 and 2: 24,270 kg/h through a valve with a coefficient of 0.975, where Z is 0.9."""
    flux, _ = gas_leak(670e3, 348 * 0.9, outside, 0.051, 1.11)
    assert 0.975 * flux * area == pytest.approx(24270 / 3600, rel=0.002)


def test_a_slight_excess_pressure_gives_bernoullis_flow():
    assert gas_leak(101425, 293.15, 101325, 0.0289647, 1.4) == pytest.approx(liquid_leak(100, 0, 1.2041), rel=2e-3)


def test_flashing_ammonia_makes_a_cold_heavy_cloud_and_its_vapour_a_light_one(source):
    jet, spec = source(rate=None, hole="40 mm", phase="liquid", mass="1 t")
    assert 1 - jet.liquid_share == pytest.approx(0.177, abs=0.005)  # about cp ΔT / L
    assert jet.rate == pytest.approx(0.61 * np.pi / 4 * 0.04**2 * np.sqrt(2 * 610 * (8.57e5 - 101325)), rel=0.01)
    assert jet.rate * jet.duration == pytest.approx(1000)
    temperature, density = mixture(jet, spec.weather[0])
    assert 195 < temperature.min() < 215 and (density[DILUTIONS < 15] > density[-1]).all()
    vapour = mixture(source(passive=False)[0], spec.weather[0])[1]
    assert (vapour[:-1] < vapour[-1]).all()


def test_a_hot_plume_rises_by_briggs_laws(source):
    def rise(weather):
        plume, spec = source(
            weather, substance="tracer", height="80 m", diameter="4 m", velocity="5 m/s", temperature="500 K"
        )
        layer = BoundaryLayer.of(spec.weather[0], 0.1)
        still = spec.solver.model_copy(update={"passive_entrainment": 1e-3})  # the laws leave out turbulence
        table = Cloud(plume, spec.weather[0], layer, still).table(spec.release[0], 0, 3600)
        return table[:, UPWARD], float(layer.speed(130.0)), layer

    flux = 9.81 * 5 * 2**2 * (1 - 293.15 / 500)
    height, wind, _ = rise({"speed": "3 m/s"})
    assert np.interp(40, CLOUD_AGES, height) == pytest.approx(
        1.6 * flux ** (1 / 3) * (40 * wind) ** (2 / 3) / wind, rel=0.2
    )
    height, wind, layer = rise({"speed": "2 m/s", "stability": "F"})
    assert height[-1] == pytest.approx(2.6 * (flux / wind / layer.stratification(130.0)) ** (1 / 3), rel=0.3)


def spread(dose):
    """Mean and σ across the wind, in cells, 200 m from the source."""
    rows, weights = np.arange(40), dose[:, 30]
    centre = np.average(rows, weights=weights)
    return centre, np.sqrt(np.average((rows - centre) ** 2, weights=weights))


def test_a_heavy_cloud_spreads_and_runs_downhill_and_warns_if_left_passive(make_study):
    def run(slope=0.0, **keys):
        release = {"substance": "chlorine", "height": "0 m", "rate": "10 kg/s", **keys}
        study = make_study(release=release, weather={"speed": "3 m/s"}, site={"roughness": "0.03 m"})
        site = build_site(study)
        return Solver(study, replace(site, terrain=site.terrain + slope * site.grid.y[:, None].astype("f4"))).run()

    passive, dense, sloping = run(), run(passive=False), run(0.05, passive=False)
    assert "heavy enough to slump" in passive.doubts[0] and [own[:15] for own in dense.doubts] == ["Near its source"]
    assert spread(dense.map("dose")[-1])[1] > 2 * spread(passive.map("dose")[-1])[1]
    assert spread(sloping.map("dose")[-1])[0] < spread(dense.map("dose")[-1])[0] - 3


def test_a_jet_carries_gas_where_it_points(make_study):
    def centre(towards):
        release = {
            "substance": "nitric oxide",
            "rate": None,
            "hole": "60 mm",
            "storage_pressure": "10 bar",
            "towards": towards,
        }
        return spread(Solver(make_study(release=release)).run().map("dose")[-1])[0]

    assert centre("S") < 18 and centre("N") > 21


def test_a_varying_rate_and_a_sudden_mass_give_the_dose_of_their_total(make_study):
    def dose(**keys):
        output = {"every": "5 min", "averaging_time": "10 min"}
        return Solver(make_study(release=keys, output=output)).run().map("dose")[:, :, 12:20].sum(axis=(1, 2))

    steady, falling = dose(), dose(rate=None, duration=None, rates={"0 s": "2 kg/s", "10 min": "0 kg/s"})
    assert falling[-1] == pytest.approx(steady[-1], rel=0.05) and falling[0] == pytest.approx(
        0.72 * falling[-1], rel=0.05
    )
    assert dose(rate=None, duration=None, mass="600 kg")[0] == pytest.approx(steady[-1], rel=0.05)


def test_the_rate_is_factored_out_for_a_passive_gas_only(make_study):
    def factored(**keys):
        return proportional_input(make_study(release={"rate": "$q", **keys}, inputs={"q": "uniform(1, 9) kg/s"}), True)

    assert [factored(), factored(phase="liquid"), factored(mass="1 t")] == ["q", None, None]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"hole": "1 cm", "phase": "liquid"}, "Keep one"),
        ({"rate": None, "hole": "1 cm"}, "hole needs storage_pressure"),
        ({"liquid_head": "3 m"}, "liquid_head needs"),
        ({"phase": "liquid", "storage_temperature": "-40 degC"}, "forms a pool"),
        ({"phase": "liquid", "substance": "methane"}, "not a liquid"),
    ],
)
def test_an_incomplete_or_impossible_source_is_refused(source, keys, words):
    with pytest.raises(InputError, match=words):
        source(**keys)
