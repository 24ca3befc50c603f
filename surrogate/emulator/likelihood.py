"""Length scales and noise by maximum marginal likelihood, with GPyTorch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from surrogate.emulator.kernels import SMOOTHNESS

LENGTHS, NOISES = (0.03, 1e3), (1e-8, 10.0)  # inputs have unit variance, and so has the signal
TYPICAL_LENGTH, PRIOR_WIDTH = 4.0, 2.0  # a weak log-normal prior, for when runs are few


def torch_device(name: str) -> str:
    if name not in ("auto", "cpu", "cuda"):
        raise ValueError(f"unknown device '{name}'. Use auto, cpu or cuda.")
    if name == "cuda" and not torch.cuda.is_available():
        raise ValueError("--device cuda was asked for, but PyTorch finds no CUDA GPU. Use --device cpu.")
    return "cuda" if name != "cpu" and torch.cuda.is_available() else "cpu"


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Tiles are fitted side by side, which beats sharing one small matrix between cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def on_one_thread(function: Callable[[Any], Any], task: Any) -> Any:
    """For a cluster's worker, which keeps the limit: sums then round as they do on the user's own machine."""
    threadpool_limits(1)
    torch.set_num_threads(1)
    return function(task)


def fit_kernel(kind: str, x: np.ndarray, scores: np.ndarray, start: np.ndarray | None, device: str) -> np.ndarray:
    """Logs of one length scale per input and of the noise, shared by the columns of `scores` (runs, modes).

    Each mode has its own variance, solved for in closed form, and counts in proportion to its size.
    """
    runs, inputs = x.shape
    options = {"ard_num_dims": inputs, "lengthscale_constraint": gpytorch.constraints.Positive(torch.exp, torch.log)}
    smoothness = SMOOTHNESS[kind]
    kernel = (
        gpytorch.kernels.MaternKernel(smoothness, **options) if smoothness else gpytorch.kernels.RBFKernel(**options)
    )
    kernel = kernel.to(device, torch.float64)
    points, targets = (torch.as_tensor(array, dtype=torch.float64, device=device) for array in (x, scores))
    weights = targets.norm(dim=0) / targets.norm(dim=0).sum()

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        kernel.raw_lengthscale.data = torch.as_tensor(logs[None, :-1], device=device).clone()
        kernel.raw_lengthscale.grad = None
        noise = float(np.exp(logs[-1]))
        with torch.enable_grad():
            covariance = kernel.forward(points, points)
        noisy = covariance.detach().clone()
        noisy.diagonal().add_(noise)
        factor, failed = torch.linalg.cholesky_ex(noisy)
        if failed:
            return 1e6, np.r_[np.zeros(inputs), -1.0]
        inverse = torch.cholesky_inverse(factor)
        solved = inverse @ targets
        variances = (targets * solved).sum(dim=0) / runs
        value = 0.5 * runs * (weights * variances.log()).sum() + factor.diagonal().log().sum()
        # The slope with respect to the covariance is known, so autograd need not go through the Cholesky factor.
        slope = 0.5 * (inverse - (solved * (weights / variances)) @ solved.T)
        covariance.backward(slope)
        off_prior = (logs[:-1] - np.log(TYPICAL_LENGTH)) / PRIOR_WIDTH
        by_length = kernel.raw_lengthscale.grad[0].cpu().numpy() + off_prior / PRIOR_WIDTH
        gradient = np.r_[by_length, noise * float(slope.trace())]
        return (float(value) + 0.5 * off_prior @ off_prior) / runs * 10, gradient / runs * 10

    first = np.log(np.r_[np.full(inputs, TYPICAL_LENGTH), 0.01]) if start is None else start
    bounds = np.log([LENGTHS] * inputs + [NOISES])
    stop = {"maxfun": 60 if start is None else 25, "ftol": 1e-5, "gtol": 0.02}
    return minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=stop).x
