import numpy as np
import pytest

from surrogate.site.profiles import between
from surrogate.solver.fluctuation import averaged, mean_square
from surrogate.solver.run import Solver

SECTION = {"length": "400 m", "height": "150 m"}


def test_the_section_meets_the_map_on_the_centre_line_whatever_the_wind(make_study):
    def run(direction):
        site = {"extent": [-50, -250, 650, 650], "cell": "5 m"}
        study = make_study(
            site=site, weather={"direction": direction}, output={"section": SECTION}, solver={"particles": 40_000}
        )
        return Solver(study).run(), study.output.section.axes

    (west, (distances, heights)), (turned, _) = run("270 deg"), run("235 deg")
    for distance in (100, 200, 350):
        on_map = west.map("dose")[-1, 88:92, (148 + distance) // 5 :][:, :2].mean(axis=1).max()
        for fields in (west, turned):
            assert between(heights, between(distances, fields.section["dose"][-1], distance), 1.5) == pytest.approx(
                on_map, rel=0.15
            )
    assert (
        west.section["peak"][-1, 4, 30] == pytest.approx(west.section["dose"][-1, 4, 30] / 600, rel=0.02)
        and not west.doubts
    )


def test_concentration_at_given_times(make_study):
    output = {"times": ["30 s", "8 min", "20 min"], "section": SECTION}
    fields = Solver(make_study(output=output, solver={"particles": 30_000})).run()
    early, steady, gone = fields.map("concentration")
    assert early[:, 11:14].sum() > 0 == early[:, 40:].sum() == gone.sum() == fields.section["concentration"][-1].sum()
    assert steady[:, 12:40].sum() == pytest.approx(fields.map("dose")[-1, :, 12:40].sum() / 600, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"), [({"height": "10 m"}, "rises above"), ({"length": "900 m"}, "leaves the site")]
)
def test_a_section_that_misses_the_gas_says_so(make_study, keys, words):
    assert words in Solver(make_study(output={"section": SECTION | keys})).run().doubts[0]


def test_giffords_mean_square_is_that_of_a_swinging_plume():
    swings, y = np.random.default_rng(0).normal(0, 1.5, 400_000), np.array([[0.0], [2.0], [4.0]])
    seen = np.exp(-((y - swings) ** 2) / 2)
    mean = seen.mean(axis=1)
    assert mean_square(1.5**2, mean[0] / mean) == pytest.approx((seen**2).mean(axis=1) / mean**2, rel=0.03)
    assert averaged(np.array([0, 1000])) == pytest.approx([1, 0.002], rel=0.005)


def test_dose_fluctuates_more_when_brief_unstable_or_off_centre(make_study):
    def intensity(duration, stability):
        study = make_study(
            release={"duration": duration}, weather={"stability": stability}, output={"averaging_time": "10 min"}
        )
        fields = Solver(study).run()
        assert 30 < fields.map("travel_time")[-1, 20, 30] < 110  # 200 m in a wind of about 4 m/s
        return np.sqrt(fields.map("dose_variance")[-1, 20:24, 30]) / fields.map("dose")[-1, 20:24, 30].clip(1e-30)

    usual = intensity("10 min", "D")
    assert usual[3] > 1.3 * usual[0] and intensity("10 s", "D")[0] > 2 * usual[0] < 2 * intensity("10 min", "B")[0]
