from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
import warp as wp

import surrogate
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import KERNEL_MODULES, pick_device
from surrogate.solver.run import Solver

needs_gpu = pytest.mark.skipif(not pick_device("auto").is_cuda, reason="no CUDA GPU")


def test_every_module_with_a_kernel_is_listed():
    sources = (Path(surrogate.__file__).parent / "solver").glob("*.py")
    assert {f"surrogate.solver.{path.stem}" for path in sources if "@wp.kernel" in path.read_text()} == set(
        KERNEL_MODULES
    )


@pytest.mark.parametrize("module", KERNEL_MODULES)
def test_kernels_compile_to_a_cuda_binary(module, tmp_path):
    (binary,) = wp.compile_aot_module(import_module(module), arch=80, module_dir=tmp_path, use_ptx=False)
    assert binary.read_bytes()[:4] == b"\x7fELF"


@pytest.mark.skipif(pick_device("auto").is_cuda, reason="there is a GPU")
def test_an_absent_gpu_is_a_clear_error(make_study, small_runs, tmp_path):
    for ask in (
        lambda: surrogate.simulate(make_study(), 2, tmp_path, device="cuda"),
        lambda: surrogate.fit(small_runs, device="cuda"),
    ):
        with pytest.raises(surrogate.InputError, match="--device cpu"):
            ask()


@needs_gpu
def test_cuda_gives_the_wind_and_the_dose_of_the_cpu(make_study, town):
    study = make_study(solver={"particles": 200_000})
    solvers = [Solver(study, town, device) for device in ("cpu", "cuda")]
    cpu, cuda = (solver.winds.direct(250.0, BoundaryLayer.of(study.spec.weather[0], 0.1)).numpy() for solver in solvers)
    assert np.abs(cpu - cuda).max() < 0.01
    cpu, cuda = (solver.run().map("dose")[-1] for solver in solvers)
    assert np.abs(cpu - cuda).sum() < 0.04 * cpu.sum()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA GPU")
def test_cuda_gives_the_fit_of_the_cpu(small_runs):
    cpu, cuda = (surrogate.fit(small_runs, device=device).risk_map("SER").best for device in ("cpu", "cuda"))
    assert np.abs(cpu - cuda).max() < 0.03
