"""Distributions as a study writes them: "normal(170, 10) deg", "discrete(D=0.8, E=0.2)", or a fixed "3 m/s"."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrogate.study.errors import InputError, suggest
from surrogate.study.units import NUMBER, Unit, parse_quantity, parse_unit, parse_word, tidy

Formula = Callable[..., np.ndarray]


class Family(NamedTuple):
    """Formulas take the variable first, then the parameters in the order of `names`."""

    names: tuple[str, ...]
    rule: str
    valid: Callable[..., bool]
    quantile: Formula
    cdf: Formula
    mode: Callable[..., float]


def _log_moments(mean: float, sd: float, lower: float) -> tuple[float, float]:
    variance = math.log1p((sd / (mean - lower)) ** 2)
    return math.log(mean - lower) - variance / 2, math.sqrt(variance)


def _lognormal_quantile(p: np.ndarray, mean: float, sd: float, lower: float) -> np.ndarray:
    mu, sigma = _log_moments(mean, sd, lower)
    return lower + np.exp(mu + sigma * ndtri(p))


def _lognormal_cdf(x: np.ndarray, mean: float, sd: float, lower: float) -> np.ndarray:
    mu, sigma = _log_moments(mean, sd, lower)
    return ndtr((np.log(np.maximum(x - lower, 1e-300)) - mu) / sigma)


def _lognormal_mode(mean: float, sd: float, lower: float) -> float:
    mu, sigma = _log_moments(mean, sd, lower)
    return lower + math.exp(mu - sigma**2)


def _triangular_quantile(p: np.ndarray, a: float, c: float, b: float) -> np.ndarray:
    rising = p * (b - a) < c - a
    return np.where(rising, a + np.sqrt(p * (b - a) * (c - a)), b - np.sqrt((1 - p) * (b - a) * (b - c)))


def _triangular_cdf(x: np.ndarray, a: float, c: float, b: float) -> np.ndarray:
    x = np.clip(x, a, b)
    rising = (x - a) ** 2 / ((b - a) * (c - a) or 1.0)
    falling = 1 - (b - x) ** 2 / ((b - a) * (b - c) or 1.0)
    return np.where((x < c) | (x == a), rising, falling)


# A flat density has no single mode; its middle stands in.
FAMILIES = {
    "normal": Family(
        ("mean", "sd"), "sd > 0", lambda m, s: s > 0,
        lambda p, m, s: m + s * ndtri(p), lambda x, m, s: ndtr((x - m) / s), lambda m, s: m,
    ),
    "lognormal": Family(
        ("mean", "sd", "lower"), "sd > 0 and mean > lower", lambda m, s, a: s > 0 and m > a,
        _lognormal_quantile, _lognormal_cdf, _lognormal_mode,
    ),
    "uniform": Family(
        ("low", "high"), "low < high", lambda a, b: a < b,
        lambda p, a, b: a + p * (b - a), lambda x, a, b: np.clip((x - a) / (b - a), 0, 1), lambda a, b: (a + b) / 2,
    ),
    "loguniform": Family(
        ("low", "high"), "0 < low < high", lambda a, b: 0 < a < b,
        lambda p, a, b: a * (b / a) ** p, lambda x, a, b: np.log(np.clip(x, a, b) / a) / math.log(b / a),
        lambda a, b: math.sqrt(a * b),
    ),
    "triangular": Family(
        ("low", "mode", "high"), "low <= mode <= high and low < high", lambda a, c, b: a <= c <= b and a < b,
        _triangular_quantile, _triangular_cdf, lambda a, c, b: c,
    ),
    "exponential": Family(
        ("mean",), "mean > 0", lambda m: m > 0,
        lambda p, m: -m * np.log1p(-p), lambda x, m: -np.expm1(-np.maximum(x, 0) / m), lambda m: 0.0,
    ),
    "weibull": Family(
        ("shape", "scale"), "shape > 0 and scale > 0", lambda k, c: k > 0 and c > 0,
        lambda p, k, c: c * (-np.log1p(-p)) ** (1 / k), lambda x, k, c: -np.expm1(-((np.maximum(x, 0) / c) ** k)),
        lambda k, c: c * max(1 - 1 / k, 0) ** (1 / k),
    ),
}  # fmt: skip
_SYNONYMS = {"std": "sd", "sigma": "sd", "min": "lower", "max": "upper"}


@dataclass(frozen=True)
class Distribution:
    """One input. Parameters and cuts are in the unit as written; every method takes and gives SI.

    For "discrete" and "fixed", `parameters` are the values, ascending, and `weights` their probabilities.
    """

    text: str
    family: str
    parameters: tuple[float, ...]
    unit: Unit
    weights: tuple[float, ...] = ()
    cuts: tuple[float, float] = (-math.inf, math.inf)

    @property
    def fixed(self) -> bool:
        return self.family == "fixed"

    def _kept(self) -> np.ndarray:
        return FAMILIES[self.family].cdf(np.array(self.cuts), *self.parameters)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        p = np.clip(np.asarray(probability, float), 1e-12, 1 - 1e-12)
        if self.weights:
            index = np.searchsorted(np.cumsum(self.weights)[:-1], p)
            return self.unit.to_si(np.array(self.parameters)[index])
        low, high = self._kept()
        value = FAMILIES[self.family].quantile(np.minimum(low + p * (high - low), 1 - 1e-16), *self.parameters)
        return self.unit.to_si(np.clip(value, *self.cuts))

    def density(self, values: ArrayLike) -> np.ndarray:
        """Per SI unit; for a discrete input, the probability of each value."""
        x = self.unit.from_si(np.asarray(values, float))
        if self.weights:
            return np.isclose(x[..., None], self.parameters) @ np.array(self.weights)
        step = 1e-4 * np.ptp(self.quantile([0.25, 0.75])) / self.unit.scale
        low, high = (FAMILIES[self.family].cdf(np.clip(x + d, *self.cuts), *self.parameters) for d in (-step, step))
        return (high - low) / (2 * step * self.unit.scale * np.diff(self._kept())[0])

    @property
    def mode(self) -> float:
        if self.weights:
            likeliest = np.flatnonzero(np.isclose(self.weights, max(self.weights)))
            return float(self.unit.to_si(self.parameters[likeliest[len(likeliest) // 2]]))
        if self.family in ("uniform", "loguniform"):
            return float(self.quantile(0.5))
        return float(self.unit.to_si(np.clip(FAMILIES[self.family].mode(*self.parameters), *self.cuts)))

    @property
    def log_origin(self) -> float | None:
        """The SI value from which a skewed input is best measured on a log scale, if it is."""
        if self.family not in ("lognormal", "loguniform"):
            return None
        return float(self.unit.to_si(self.parameters[2] if self.family == "lognormal" else 0.0))

    def identity(self) -> list[object]:
        """Equal for two spellings of one distribution in one unit."""
        return [self.family, self.parameters, self.weights, self.cuts, self.unit.kind, self.unit.scale]


def _number(text: str, angle: bool = False) -> float:
    if angle and not re.fullmatch(NUMBER, text) and (parse_word(text) is not None):
        value, unit = parse_quantity(text, "angle")
        if unit.kind == "angle":
            return value
    if not re.fullmatch(NUMBER, text) or not abs(float(text)) < 1e100:
        raise InputError(f"'{text}' is not a number. The unit goes once, after the closing bracket.")
    return float(text)


def _discrete(text: str, arguments: list[str], unit: Unit) -> Distribution:
    pairs = [[part.strip() for part in re.split("[=:]", argument)] for argument in arguments]
    cuts = {_SYNONYMS.get(p[0], p[0]): p[-1] for p in pairs if _SYNONYMS.get(p[0], p[0]) in ("lower", "upper")}
    pairs = [pair for pair in pairs if _SYNONYMS.get(pair[0], pair[0]) not in cuts]
    if {len(pair) for pair in pairs} not in ({1}, {2}):
        raise InputError("give every value a probability, like discrete(D=0.8, E=0.2), or none.")
    words = [parse_word(pair[0]) for pair in pairs]
    classes = not unit.text and all(word and word[1].kind == "stability class" for word in words)

    def value(word: str) -> float:
        return parse_quantity(word)[0] if classes else _number(word, unit.kind == "angle")

    values = np.array([value(pair[0]) for pair in pairs])
    weights = np.array([_number(pair[1]) if len(pair) == 2 else 1 / len(pairs) for pair in pairs])
    if weights.min() < 0 or not any(math.isclose(weights.sum(), total, rel_tol=0.011) for total in (1, 100)):
        raise InputError(f"the probabilities must be positive and add up to 1, but add up to {weights.sum():g}.")
    low = value(cuts["lower"]) if "lower" in cuts else -math.inf
    high = value(cuts["upper"]) if "upper" in cuts else math.inf
    kept = [index for index in np.argsort(values) if weights[index] > 0 and low <= values[index] <= high]
    if not kept:
        raise InputError("lower and upper leave no value.")
    return Distribution(
        text,
        "discrete" if len(kept) > 1 else "fixed",
        tuple(values[kept].tolist()),
        Unit("", "stability class") if classes else unit,
        tuple((weights[kept] / weights[kept].sum()).tolist()),
    )


def _continuous(text: str, name: str, arguments: list[str], unit: Unit) -> Distribution:
    family = FAMILIES[name]
    given: dict[str, float] = {}
    for position, argument in enumerate(arguments):
        key, _, value = (part.strip() for part in argument.rpartition("="))
        key = key.lower() or (family.names[position] if position < len(family.names) else "")
        if not key:
            raise InputError(f"{name} takes {', '.join(family.names)}. Write decimals with a point.")
        # A lognormal's `lower` is its origin, so `min` is the word that truncates it.
        key = key if (name, key) == ("lognormal", "min") else _SYNONYMS.get(key, key)
        known = (*family.names, "lower", "upper", "min")
        if key not in known:
            raise InputError(f"{name} has no parameter '{key}'. {suggest(key, known)}")
        if key in given:
            raise InputError(f"'{key}' is given twice.")
        given[key] = _number(value, unit.kind == "angle")
    if name == "lognormal":
        given.setdefault("lower", 0.0)
    if "low" in family.names:
        for end, cut in (("low", "lower"), ("high", "upper")):
            if end not in given and cut in given:
                given[end] = given.pop(cut)
    if missing := [key for key in family.names if key not in given]:
        raise InputError(f"{name} needs {' and '.join(missing)}.")
    if unit.kind == "angle" and name in ("uniform", "triangular"):  # uniform(350, 10) crosses north
        turn = unit.from_si(360.0)
        given |= {key: given[key] + turn for key in family.names[1:] if given[key] < given["low"]}
    parameters = tuple(given.pop(key) for key in family.names)
    if not family.valid(*parameters):
        raise InputError(f"{name} needs {family.rule}. For a value that is certain, write just the value.")
    low, high = given.get("lower", given.get("min", -math.inf)), given.get("upper", math.inf)
    result = Distribution(text, name, parameters, unit, cuts=(low, high))
    try:
        with np.errstate(all="ignore"):
            usable = np.diff(result._kept())[0] > 1e-9 and np.isfinite(result.quantile([0, 1])).all()
    except (ArithmeticError, ValueError):
        usable = False
    if not usable:
        raise InputError("no usable value is left; check the parameters, and lower and upper.")
    return result


def parse_distribution(source: object, kind: str | None = None) -> Distribution:
    """Reads a distribution or a fixed value. Nothing in the text is evaluated."""
    text = tidy(str(source))
    if "(" not in text:
        value, unit = parse_quantity(text, kind)
        return Distribution(text, "fixed", (value,), unit, (1.0,))
    match = re.fullmatch(r"(\w+)\s*\(([^()]*)\)([^()]*)", text)
    if not match:
        raise InputError(f"cannot read '{text}'. Write it like \"normal(170, 10) deg\".")
    name, unit = match[1].lower(), parse_unit(match[3])
    inside = match[2].replace(",", ".").split(";") if ";" in match[2] else match[2].split(",")
    arguments = [argument.strip() for argument in inside]
    if name not in FAMILIES and name != "discrete":
        raise InputError(f"unknown distribution '{name}'. {suggest(name, [*FAMILIES, 'discrete'])}")
    try:
        result = _discrete(text, arguments, unit) if name == "discrete" else _continuous(text, name, arguments, unit)
    except InputError as error:
        raise InputError(f"in '{text}': {error}") from None
    return replace(result, text=text)
