import numpy as np
import pytest
from scipy.special import ndtr

import surrogate
from surrogate import InputError
from surrogate.risk import clipped
from surrogate.risk.belief import believe
from surrogate.risk.query import ask
from surrogate.risk.totals import point_weights, total

STRONG = {"rate": "uniform(0.6, 1) kg/s"}


@pytest.fixture(scope="module")
def found(small_model):
    return small_model.consequences(["SPO", "SER", "SEI"])


def test_totals_match_the_solvers_own_runs(small_model, small_reference, found):
    size, totals = small_model.site.grid.size, []
    ser, lethal = small_model.thresholds["SER"], small_model.thresholds["LC1"]
    for row in small_reference.rows:
        run = small_reference.read(row, ["load_2", "dose", "dose_variance"], -1, np.arange(size))
        ratio, intensity = ser.ratio(run), np.sqrt(run["dose_variance"]) / run["dose"].clip(1e-30)
        deaths = ndtr(lethal.probit[0] + lethal.probit[1] * np.log(lethal.ratio(run) + 1e-30)).sum()
        totals.append([(ratio > 1).sum(), clipped.probability_above(ratio, (ratio * intensity) ** 2, 1).sum(), deaths])
    ours = np.array([*list(found.totals["SER"].people.values())[:2], found.casualties["mean_dose"]]).T  # one to a cell
    assert ours.mean(axis=0) == pytest.approx(np.mean(totals, axis=0), rel=0.05)
    assert np.quantile(ours, 0.95, axis=0) == pytest.approx(np.quantile(totals, 0.95, axis=0), rel=0.1)


@pytest.mark.parametrize("name", ["SPO", "SEI"])
def test_blocks_add_up_to_the_full_array(small_model, name):
    query, site = ask(believe(small_model, samples=200), name), small_model.site
    passed = query.field.predict(query.belief.x)[:, : site.grid.size] > query.limits[:, None]
    totals = total(query, point_weights(site))
    assert totals.area["mean_dose"] == pytest.approx(100 * passed.sum(axis=1), abs=100)
    assert totals.reach == pytest.approx((passed * site.distance(np.arange(site.grid.size))).max(axis=1), abs=10)
    assert (totals.area["conservative"] >= totals.area["mean_dose"]).all()


def test_two_halves_of_the_map_add_up(small_model, found):
    south, north = (
        small_model.consequences("SEI", inside=(500000, low, 500800, high)).totals["SEI"].people["mean_dose"]
        for low, high in ((4982000, 4982304), (4982304, 4982600))
    )
    assert south.mean() > 5 < north.mean()
    assert south + north == pytest.approx(found.totals["SEI"].people["mean_dose"], abs=0.01)
    with pytest.raises(InputError, match="covers no part"):
        small_model.consequences("SEI", inside=(0, 0, 1, 1))


def test_cut_totals_are_said_to_be_too_low(found):
    assert any("SPO is exceeded at the edge" in message for message in found.warnings)
    assert not any("SEI" in message for message in found.warnings)


def test_the_earliest_time_is_early_but_not_absurdly_so(small_model, small_folder):
    inputs = {"direction": "270 deg", "speed": "4 m/s", "rate": "0.8 kg/s"}
    path = small_folder / "study.toml"
    path.write_text(path.read_text().replace('every = "10 min"', 'every = "15 s"').replace("4000", "100000"))
    run = surrogate.solve(surrogate.load_study(path, inputs))
    passed = small_model.thresholds["SER"].exceeded({"load_2": run.map("load_2")})
    truth, ours = run.times[passed.argmax(axis=0)], small_model.consequences("SER", inputs).earliest["SER"]
    both = passed[-1] & np.isfinite(ours) & (truth > 60)
    assert both.sum() > 100 and (ours[both] <= truth[both]).mean() > 0.97 and np.median(ours[both] / truth[both]) > 0.3


def test_a_fluctuating_map_holds_the_expected_area(small_model, found):
    steady, risk = small_model.risk_map("SEI"), small_model.risk_map("SEI", fluctuation=True)
    assert (
        (risk.lower <= risk.best).all()
        and (risk.best <= risk.upper).all()
        and not np.allclose(risk.best, steady.best, atol=0.01)
    )
    assert 100 * risk.best.sum() == pytest.approx(found.totals["SEI"].area["fluctuating"].mean(), rel=0.04)


def test_any_share_of_deaths_can_be_mapped(small_model):
    half = small_model.risk_map("LC50", STRONG)
    assert (
        half.threshold.statement.startswith("7667")
        and half.zone().sum() < small_model.risk_map("LC1", STRONG).zone().sum()
    )
