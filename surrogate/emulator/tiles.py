"""Cuts points into tiles."""

import numpy as np

LARGEST_TILE = 10_000
SMALLEST_TILE, USUAL_TILES = 100, 20


def split(
    coordinates: np.ndarray, size: int | None = None, importance: np.ndarray | None = None, least: int = SMALLEST_TILE
) -> list[np.ndarray]:
    """Indices of each tile, neighbours next to each other. Each cut is across the longest side.

    Small tiles need few modes, but each costs a GP in every query. So, with no `size`, there are about
    USUAL_TILES of equal `importance`, and any above LARGEST_TILE points is cut again.
    """

    def cut(indices: np.ndarray, parts: int, weights: np.ndarray) -> list[np.ndarray]:
        if parts <= 1:
            return [np.sort(indices)]
        own = coordinates[indices]
        indices = indices[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
        summed, first = np.cumsum(weights[indices]), parts // 2
        middle = np.searchsorted(summed, summed[-1] * first / parts, side="right")
        middle = np.clip(middle, first, len(indices) - (parts - first))
        return cut(indices[:middle], first, weights) + cut(indices[middle:], parts - first, weights)

    count, even = len(coordinates), np.ones(len(coordinates))
    if count == 0:
        return []
    parts = 1 if size or count > USUAL_TILES * LARGEST_TILE else min(USUAL_TILES, count // least)
    tiles = cut(np.arange(count), parts, even if importance is None else importance)
    return [part for tile in tiles for part in cut(tile, -(-len(tile) // (size or LARGEST_TILE)), even)]
