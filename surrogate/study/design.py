"""The scrambled Sobol design."""

from collections.abc import Mapping

import numpy as np

from surrogate.study.distributions import Distribution

Samples = dict[str, np.ndarray]  # input name to SI values, one per row


def unit_design(rows: int, columns: int, seed: int) -> np.ndarray:
    """(rows, columns) in the unit cube. The first n rows are the same for every larger size."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(max(columns, 1), scramble=True, rng=seed).random_base2(int(rows - 1).bit_length())[:rows, :columns]


def sample_inputs(inputs: Mapping[str, Distribution], cube: np.ndarray) -> Samples:
    """Columns go to inputs in alphabetical order, so the order in which a study lists them changes nothing."""
    column = {name: at for at, name in enumerate(sorted(inputs))}
    return {name: distribution.quantile(cube[:, column[name]]) for name, distribution in inputs.items()}
