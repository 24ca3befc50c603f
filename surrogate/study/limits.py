"""Stated limits. Each is checked before the memory that it guards is asked for."""

from surrogate.study.errors import InputError

LIMITS = {
    "map cells": 50_000_000,
    "solver cells": 150_000_000,
    "runs": 100_000,
    "training runs": 4_096,
    "scenarios in a tree": 4_096,
    "inputs": 64,
    "samples": 1_000_000,
    "particles": 100_000_000,
    "output times": 200,
    "receptors": 100_000,
    "bytes in a study file": 1_000_000,
    "bytes in a table": 200_000_000,
    "bytes in a vector file": 4_000_000_000,
}


def check_limit(what: str, count: float, mend: str) -> None:
    if count > LIMITS[what]:
        raise InputError(f"{count:,.0f} {what} is past the limit of {LIMITS[what]:,}. {mend}")
