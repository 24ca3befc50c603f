"""Writing files so that a crash or a full disk never leaves half of one."""

import io
import os
import uuid
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from surrogate.study.errors import InputError

PARTIAL = ".partial"


def write_whole(path: Path, data: bytes | memoryview) -> None:
    """`path` holds either what it held before or all of `data`, whenever the program stops."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def hdf5_bytes(fill: Callable[[Any], None]) -> bytes:
    """An HDF5 file built in memory: the library does not recover from a disk that fills under it."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        fill(file)
    return buffer.getvalue()


def check_format(path: Path, found: Any, kind: str, newest: int) -> None:
    """`found` maps "format" and "version" to what the file says of itself."""
    if found.get("format") != f"plume-surrogate {kind}":
        raise InputError(f"{path} is not a plume-surrogate {kind} file.")
    if found["version"] > newest:
        raise InputError(
            f"{path} has format version {found['version']}, and this plume-surrogate reads up to {newest}. Upgrade it."
        )


def package_versions() -> dict[str, str]:
    names = ("plume-surrogate", "numpy", "scipy", "warp-lang", "torch", "gpytorch", "scikit-learn")
    return {name: metadata.version(name) for name in names}
