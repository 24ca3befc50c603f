"""PCA with a GP for each mode, as scikit-learn, OpenTURNS and SMT do it. Each returns its predictor."""

import numpy as np
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel


def in_unit_cube(x):
    low, span = x.min(axis=0), np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
    return lambda values: (values - low) / span


class ScikitLearn:
    def __init__(self, x, y, modes):
        self.unit, self.pca = in_unit_cube(x), PCA(modes, random_state=0)
        signal = ConstantKernel(1, (1e-3, 1e4)) * Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5)
        kernel = signal + WhiteKernel(1e-3, (1e-10, 10))
        self.processes = [
            GaussianProcessRegressor(kernel, normalize_y=True).fit(self.unit(x), score)
            for score in self.pca.fit_transform(y).T
        ]

    def __call__(self, x):
        return self.pca.inverse_transform(np.column_stack([one.predict(self.unit(x)) for one in self.processes]))

    def exceedance(self, x, threshold, block=2000):
        """Three probabilities, from the mean and the mean ± 1.96 σ, a block of points at a time."""
        mean, sigma = np.transpose([one.predict(self.unit(x), return_std=True) for one in self.processes], (1, 2, 0))
        parts = []
        for start in range(0, len(self.pca.mean_), block):
            basis = self.pca.components_[:, start : start + block]
            values, half = mean @ basis + self.pca.mean_[start : start + block], 1.96 * np.sqrt(sigma**2 @ basis**2)
            parts.append([(bound > threshold).mean(axis=0) for bound in (values, values - half, values + half)])
        return np.hstack(parts)


def openturns(x, y, modes):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    unit, pca = in_unit_cube(x), PCA(modes, random_state=0)  # the same basis as its Karhunen–Loève with equal weights
    processes = []
    for score in pca.fit_transform(y).T:
        trend = ot.ConstantBasisFactory(x.shape[1]).build()
        fitter = ot.GaussianProcessFitter(
            ot.Sample(unit(x)), ot.Sample(score[:, None]), ot.MaternModel([1.0] * x.shape[1], 2.5), trend
        )
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        processes.append(regression.getResult().getMetaModel())
    return lambda new: pca.inverse_transform(np.hstack([one(ot.Sample(unit(new))) for one in processes]))


def smt(x, y, modes):
    from smt.applications import PODI

    unit, model = in_unit_cube(x), PODI()
    model.compute_pod(y.T, pod_type="global", n_modes=modes, seed=0)
    model.set_interp_options(
        "KRG", [{"seed": 0, "n_start": 10 if len(x) < 100 else 1}]
    )  # its 10 take hours on more runs
    model.set_training_values(unit(x))
    model.train()
    return lambda new: model.predict_values(unit(new)).T


PEERS = {"scikit-learn": ScikitLearn, "OpenTURNS": openturns, "SMT": smt}
