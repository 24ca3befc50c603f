"""Where kernels run."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import warp as wp

from surrogate.study.errors import InputError

KERNEL_MODULES = tuple(
    f"surrogate.solver.{name}" for name in ("multigrid", "projection", "rockle", "wind", "particles", "exposure")
)
OPTIONS = {"enable_backward": False, "optimization_level": 3}

_loading = threading.Lock()
_loaded: set[str] = set()


@contextmanager
def _quietly() -> Iterator[None]:
    """Warp's native code complains of a missing CUDA driver on every machine without a GPU."""
    kept = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


def pick_device(name: str = "auto") -> Any:
    """The Warp device for "auto", "cpu" or "cuda", with every kernel compiled for it."""
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"unknown device '{name}'. Use auto, cpu or cuda.")
    with _loading:  # Warp's compiler is not safe to enter from two threads
        wp.config.log_level = wp.LOG_ERROR
        with _quietly():
            wp.init()
        if name == "cuda" and not wp.is_cuda_available():
            raise InputError("--device cuda was asked for, but no CUDA GPU or driver was found. Use --device cpu.")
        device = wp.get_device("cuda" if name != "cpu" and wp.is_cuda_available() else "cpu")
        if device.alias not in _loaded:
            for module in KERNEL_MODULES:
                wp.load_module(import_module(module), device, block_dim=256 if device.is_cuda else 1)
            _loaded.add(device.alias)
    return device


def upload(values: Any, dtype: Any, device: Any) -> Any:
    """A flat Warp array. Vectors and structs are filled from the last axis of `values`."""
    host = np.ascontiguousarray(values, np.int32 if dtype is int else np.float32)
    return wp.array(
        host.reshape(-1) if dtype in (int, float) else host.reshape(-1, host.shape[-1]), dtype, device=device
    )


def structs(table: np.ndarray, struct: Any, device: Any) -> Any:
    """An array of a struct of floats, from a table with one column for each."""
    return wp.array(
        np.ascontiguousarray(table, np.float32).view(struct.numpy_dtype()).reshape(-1), struct, device=device
    )


def zeros(size: int, dtype: Any, device: Any) -> Any:
    """A flat array. On the CPU it comes from NumPy, whose huge pages make a large field much faster to walk."""
    if device.is_cuda:
        return wp.zeros(size, dtype, device=device)
    host = np.zeros(size if dtype is float else (size, dtype._length_), np.float32)
    return wp.array(host, dtype, device=device, copy=False)


def pack(struct: Any, **members: Any) -> Any:
    """An instance of a `wp.struct`."""
    instance = struct()
    for name, value in members.items():
        setattr(instance, name, value)
    return instance
