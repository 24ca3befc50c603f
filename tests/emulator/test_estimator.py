import gpytorch
import numpy as np
import pytest
import torch
from scipy.stats import qmc
from sklearn.metrics import r2_score
from sklearn.utils.estimator_checks import check_estimator

from surrogate import FieldEmulator
from surrogate.emulator import learning
from surrogate.emulator.calibration import EMPTY
from surrogate.emulator.exceedance import count_above
from surrogate.emulator.kernels import SMOOTHNESS, correlation
from surrogate.emulator.tiles import split

XY = np.stack(np.meshgrid(np.linspace(50, 500, 40), np.linspace(-200, 200, 30)), -1).reshape(-1, 2)


def plumes(count, seed, noise=0.03):
    x = qmc.scale(qmc.Halton(3, rng=seed).random(count), [-0.2, 2, 0.06], [0.2, 6, 0.15])
    angle, speed, spread = x.T[:, :, None]
    width = 5 + spread * XY[:, 0]
    y = 1e3 * np.exp(-0.5 * ((XY[:, 1] - angle * XY[:, 0]) / width) ** 2) / (speed * width**2)
    return x, y * np.exp(noise * np.random.default_rng(seed).normal(size=y.shape))


X, Y = plumes(120, 0)
X_NEW, Y_NEW = plumes(1000, 1)


def q2(predicted, truth=Y_NEW):
    return r2_score(truth, predicted, multioutput="variance_weighted")


@pytest.fixture(scope="module")
def fitted():
    return FieldEmulator(own_kernels=False).fit(X, Y, coordinates=XY)


@pytest.mark.filterwarnings("ignore")
def test_it_is_a_scikit_learn_estimator():
    nan_is_a_failed_run = {"check_supervised_y_no_nan": "a run with NaN is left out"}
    results = check_estimator(
        FieldEmulator(own_kernels=False, transform_scale="linear"), expected_failed_checks=nan_is_a_failed_run
    )
    assert sum(result["status"] == "passed" for result in results) > 40


def test_it_predicts_unseen_fields_with_honest_intervals(fitted):
    mean, std = fitted.predict(X_NEW, return_std=True)
    assert q2(mean) > 0.98 and mean.min() >= 0 and std.min() >= 0
    for level in (0.8, 0.95):
        lower, upper = fitted.predict_interval(X_NEW, level)
        assert ((lower <= Y_NEW) & (upper >= Y_NEW))[Y_NEW > 0.01].mean() == pytest.approx(level, abs=0.04)


def test_the_upper_zone_holds_the_true_one(fitted):
    truth, found = (Y_NEW > 0.1).mean(axis=0) > 0.025, fitted.exceedance(X_NEW, 0.1)
    assert (found.lower <= found.best).all() and (found.best <= found.upper).all()
    assert (found.upper > 0.025)[truth].mean() > 0.99 and (found.upper > 0.025).sum() < 1.15 * truth.sum()


def test_counting_by_groups_equals_the_full_array(fitted):
    field, cuts = fitted.field_, (0.0, 1.5, -1.5)
    x = field.scaled(np.tile(X_NEW, (3, 1))[:2501])
    levels = field.transform.forward(np.geomspace(0.01, 1, len(x)))
    for tile in field.tiles:
        scores, distance = tile.scores(field.kernel, field.design, x)
        full = (tile.mean + scores @ tile.basis - levels[:, None]) / np.outer(
            distance * tile.level(levels), tile.spread
        )
        full[tile.mean + scores @ tile.basis <= EMPTY * levels[:, None]] = -np.inf
        assert np.abs(count_above(field, tile, x, levels, cuts) - [(full > cut).sum(axis=0) for cut in cuts]).max() <= 1


@pytest.mark.parametrize("kind", SMOOTHNESS)
def test_the_kernels_are_gpytorchs(kind):
    a, b, lengths = (
        np.random.default_rng(0).normal(size=(9, 3)),
        np.random.default_rng(1).normal(size=(7, 3)),
        np.array([0.5, 2, 9]),
    )
    nu = SMOOTHNESS[kind]
    kernel = (
        gpytorch.kernels.MaternKernel(nu, ard_num_dims=3) if nu else gpytorch.kernels.RBFKernel(ard_num_dims=3)
    ).double()
    kernel.lengthscale = torch.tensor(lengths)
    assert correlation(kind, a, b, lengths) == pytest.approx(
        kernel(torch.tensor(a), torch.tensor(b)).to_dense().detach().numpy()
    )


def test_closed_form_leave_one_out_equals_refitting():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 2))
    scores, logs = np.sin(x[:, :1]) + 0.1 * rng.normal(size=(30, 1)), np.log([1.5, 3, 0.02])
    found, covariance = learning.regress("matern52", x, scores, logs), correlation("matern52", x, x, np.exp(logs[:2]))
    chosen = ((scores - covariance @ found.weights) / found.weights).mean()  # the noise that this mode took
    for run in range(30):
        rest = np.arange(30) != run
        known, across = covariance[rest][:, rest], covariance[run, rest]
        assert found.errors[run] == pytest.approx(
            scores[run] - across @ np.linalg.solve(known + chosen * np.eye(29), scores[rest])
        )
        assert learning.left_out_distance("matern52", x, logs, 30)[run] ** 2 == pytest.approx(
            1.02 - across @ np.linalg.solve(known + 0.02 * np.eye(29), across)
        )


def test_tiles_hold_every_point_once_and_none_is_too_large():
    rng = np.random.default_rng(0)
    tiles = split(rng.random((60_000, 2)), importance=np.r_[np.ones(500), np.full(59_500, 1e-9)])
    assert np.array_equal(np.sort(np.concatenate(tiles)), np.arange(60_000)) and max(map(len, tiles)) <= 10_000


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_field_changes_nothing(fitted, scale):
    scaled = FieldEmulator(own_kernels=False).fit(X, Y * scale, coordinates=XY)
    assert q2(scaled.predict(X_NEW) / scale, fitted.predict(X_NEW)) > 0.9999


def test_repeats_constants_zeros_and_failed_runs():
    x = np.column_stack([np.vstack([X, X[:20], X[:20] + 1e-10]), np.full(160, 7.0)])
    y = np.hstack([np.vstack([Y, Y[:20], Y[:20]])[:, ::9], np.zeros((160, 30)), np.full((160, 2), 3.0)])
    y[[50, 61], 4] = np.nan
    with pytest.warns(UserWarning, match="2 runs"):
        emulator = FieldEmulator(tile_size=50, own_kernels=False).fit(x, y)
    mean, std = emulator.predict(x, return_std=True)
    assert emulator.failed_runs_.tolist() == [50, 61]
    assert q2(mean[:50], y[:50]) > 0.98 and np.isfinite(std).all() and std.min() >= 0
    assert mean[:, -3:] == pytest.approx(np.tile([0, 3, 3], (160, 1)))
    assert emulator.exceedance(x, 1.0).best[-3:].tolist() == [0, 1, 1]


def test_a_bad_tile_sinks_no_other_and_is_never_safe(monkeypatch):
    real = learning._learn

    def breaks_on_the_first(x, points, *rest):
        if len(points) > 128 and points[0] == 0:
            raise np.linalg.LinAlgError
        return real(x, points, *rest)

    monkeypatch.setattr(learning, "_learn", breaks_on_the_first)
    with pytest.warns(UserWarning, match="1 tiles could not be fitted"):
        emulator = FieldEmulator(own_kernels=False).fit(X, Y, coordinates=XY)
    upper = emulator.exceedance(X_NEW, 1e9).upper
    assert upper[0] == 1 and upper.sum() == 400 and np.nanmin(emulator.r2_) > 0.9


def test_signed_fields_own_kernels_and_periods():
    def field(x):
        return (
            np.outer(np.sin(9 * x[:, 0]), np.linspace(-1, 1, 20))
            + np.outer(np.cos(np.radians(x[:, 1])), np.full(20, 0.4))
            + np.outer(np.sin(8 * x[:, 2]), np.resize([0.3, -0.3], 20))
        )

    x, new = (qmc.Halton(3, rng=seed).random(70) * (1, 360, 1) for seed in (0, 1))
    own, shared = (FieldEmulator(own_kernels=choice, periods={1: 360}).fit(x, field(x)) for choice in ("auto", False))
    assert own.transform_.kind == "linear"
    assert 1 - q2(own.predict(new), field(new)) < 0.5 * (1 - q2(shared.predict(new), field(new)))
    assert own.predict(new + np.array([0, 360, 0])) == pytest.approx(own.predict(new), abs=1e-4)


def test_ten_decades_are_learned_by_magnitude():
    def field(x):
        return 10 ** (5 * np.sin(np.outer(x[:, 0], np.linspace(2, 9, 15)) + 0.3 * x[:, 1:2]))

    predicted = FieldEmulator().fit(X, field(X)).predict(X_NEW)
    assert np.quantile(np.abs(np.log10(predicted.clip(1e-30) / field(X_NEW))), 0.9) < 0.1
