import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from surrogate import InputError
from surrogate.cli.options import overrides
from surrogate.study.distributions import parse_distribution
from surrogate.study.units import _EVERYDAY, KINDS, _registry, as_kind


@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("10 kt", "speed", 5.14444), (("10 "
        "knots"), "speed", 5.14444), ("36 km/h", "speed", 10), ("10 mph", "speed", 4.4704),
        ("3 m s-1", "speed", 3), ("3 M/S", "speed", 3), ("60 kg/min", "mass rate", 1), ("3.6 t/h", "mass rate", 1),
        ("1 lb/s", "mass rate", 0.453592), ("20 °C", "temperature", 293.15), ("68 °F", "temperature", 293.15),
        ("−0.65 °C/100 m", ("temperature "
        "gradient"), -0.0065), ("5 mg/m³", "concentration", 5e-6), ("1,5 m", "length", 1.5),
        ("40'", "length", 12.192), ("NNW", "angle", 337.5), ("E", "angle", 90), ("170°", "angle", 170),
        ("E", "stability class", 5), ("c/d", "stability class", 3.5), ("2 mg min/m3", "dose", 1.2e-4),
    ],
)  # fmt: skip
def test_units(text, kind, si):
    assert as_kind(text, kind) == pytest.approx(si, rel=1e-5)


def test_everyday_units_agree_with_pint():
    for text, (kind, scale, *offset) in _EVERYDAY.items():
        assert _registry().Quantity(2, text.replace("m3", "m^3")).to(KINDS[kind]).magnitude == pytest.approx(
            2 * scale + sum(offset)
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (10, "has no unit"),
        ("10 kg", "but length is needed"),
        ("10 meterz", "unknown unit"),
        ("1,500 m", "ambiguous"),
        ("9**9**9 m", "cannot read"),
    ],
)
def test_bad_quantities(text, words):
    with pytest.raises(InputError, match=words):
        as_kind(text, "length")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("normal(3, 0.5)", stats.norm(3, 0.5)),
        ("normal(3, 2, lower=1, upper=6)", stats.truncnorm(-1, 1.5, 3, 2)),
        ("uniform(1, 4)", stats.uniform(1, 3)),
        ("loguniform(1, 40)", stats.loguniform(1, 40)),
        ("triangular(2, 4.5, 8)", stats.triang(2.5 / 6, 2, 6)),
        ("exponential(2)", stats.expon(scale=2)),
        ("weibull(2, 6)", stats.weibull_min(2, scale=6)),
        ("Normal(3,5; 0,5)", stats.norm(3.5, 0.5)),
    ],
)
def test_distributions_match_scipy(text, expected):
    ours, p = parse_distribution(text), np.linspace(0.01, 0.99, 21)
    assert ours.quantile(p) == pytest.approx(expected.ppf(p))
    assert ours.density(expected.ppf(p)) == pytest.approx(expected.pdf(expected.ppf(p)), rel=1e-3)


def test_a_lognormal_has_its_stated_moments_and_bound():
    ours = parse_distribution("lognormal(mean=-0.1, sd=0.7, lower=-2) K/hm")
    values = 100 * ours.quantile((np.arange(200_000) + 0.5) / 200_000)
    assert (values.mean(), values.std()) == pytest.approx((-0.1, 0.7), abs=2e-3)
    assert values.min() > -2
    assert ours.density(ours.mode) > ours.density(ours.mode + np.array([-1e-4, 1e-4])).max()


def test_discrete_and_directions_across_north():
    classes = parse_distribution("discrete(C/D=0.1, D=0.8, E=0.1)")
    assert classes.quantile([0.05, 0.5, 0.95]).tolist() == [3.5, 4, 5] and classes.mode == 4
    assert parse_distribution("discrete(1, 2, 3, upper=2) km").quantile([0.4, 0.99]).tolist() == [1000, 2000]
    assert parse_distribution("uniform(350, 10) deg").quantile([0.25, 0.75]) % 360 == pytest.approx([355, 5])
    assert parse_distribution("normal(NNW, 5) deg").mode == 337.5


PIECES = [
    "normal",
    "lognormal",
    "discrete",
    "uniform",
    "weibull",
    "triangular",
    "loguniform",
    "(",
    ")",
    ",",
    ";",
    "=",
    ":",
    " ",
    "lower",
    "sd",
    "1",
    "0",
    "-2",
    "1e400",
    "1e-320",
    "3.5",
    "m",
    "m/s",
    "deg",
    "°C",
    "E",
    "**",
    "/",
    "^",
    "%",
    "__import__('os')",
    "nan",
]
NUMBERS = st.lists(st.floats().map(repr) | st.sampled_from(["0", "1", "2", "lower=1", "upper=0"]), max_size=4).map(
    ",".join
)
TEXT = (
    st.text()
    | st.lists(st.sampled_from(PIECES)).map("".join)
    | st.builds("{}({}) m".format, st.sampled_from(PIECES[:7]), NUMBERS)
)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(TEXT)
def test_any_text_gives_a_value_or_a_clean_error(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(as_kind(text, "length"))
    with contextlib.suppress(InputError):
        assert np.isfinite(parse_distribution(text).quantile([0.01, 0.5, 0.99])).all()
    with contextlib.suppress(InputError):
        assert all(name.replace("-", "_").isidentifier() for name in overrides([text, "a=" + text]))


def test_text_is_never_evaluated(tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    for text in (code, f"1 {code}", f"normal({code}, 1) m", f"normal(1, 1) {code}"):
        with pytest.raises(InputError):
            parse_distribution(text)
    assert not list(tmp_path.iterdir())
