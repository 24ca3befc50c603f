from dataclasses import replace

import numpy as np
import pytest

from surrogate.site.grid import Grid
from surrogate.site.site import Site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import pick_device
from surrogate.solver.mesh import ROW_HEIGHTS, build_mesh, default_rows
from surrogate.solver.wind import Winds, wind_at

NEUTRAL = BoundaryLayer(0.1, 0.0, 0.35, 600.0, 293.0)


def winds_over(site):
    return Winds(build_mesh(site, pick_device("cpu"), default_rows(site), 0.1))


def divergence(mesh, wind):
    f = wind.numpy().reshape(*mesh.padded, 4)
    sides = np.diff(f[1:-1, 1:, 1:-1, 0], axis=1) + np.diff(f[1:, 1:-1, 1:-1, 1], axis=0)
    return sides / mesh.cells.size + np.diff(f[1:-1, 1:-1, 1:, 2]) / np.diff(mesh.faces)


@pytest.mark.parametrize("how", ["direct", "blended"])
def test_divergence_free_with_unequal_cells_and_no_flow_into_solids(town, how):
    winds = winds_over(town)
    mesh = winds.mesh
    assert np.diff(mesh.faces).max() > 100 * np.diff(mesh.faces).min()
    wind = getattr(winds, how)(253.0, replace(NEUTRAL, inverse_length=0.01))
    assert np.abs(divergence(mesh, wind)).max() < 2e-4
    f = wind.numpy().reshape(*mesh.padded, 4)
    solid = mesh.faces[:-1] < mesh.roofs[..., None] - 0.01
    assert solid.sum() > 100
    for own, far in ((f[1:-1, 1:-1, 1:-1, 0], f[1:-1, 2:, 1:-1, 0]), (f[1:-1, 1:-1, 1:-1, 2], f[1:-1, 1:-1, 2:, 2])):
        assert not own[solid].any() and not far[solid].any()
    assert not f[1:-1, 1:-1, 1, 2].any()


def test_a_block_has_a_cavity_behind_and_slow_air_before(town):
    buildings = np.zeros_like(town.buildings)
    buildings[17:23, 20:22] = 24
    winds = winds_over(replace(town, terrain=0 * town.terrain, buildings=buildings))
    points = np.array([[232, 200, 6], [190, 200, 6], [20, 30, 6]], float)
    behind, before, free = wind_at(winds.mesh, winds.direct(270.0, NEUTRAL), points)
    assert behind[0] < 0 < before[0] < 0.5 * free[0]
    assert free[0] == pytest.approx(NEUTRAL.speed(6.0), rel=0.05)
    assert behind[3] > 0.3 and free[3] == 0


def test_speed_up_over_a_low_ridge_matches_potential_flow():
    """On top of h = H / (1 + x²/L²), a uniform wind gains H L / (L + z)²."""
    grid = Grid(-2000, -6000, 40, 100, 300)
    site = Site(grid, np.tile(10 / (1 + (grid.x / 300) ** 2), (300, 1)).astype(np.float32), np.zeros(grid.shape))
    winds = winds_over(site)
    winds.mesh.cells.mobility.fill_(1.0)
    wind = winds.solve(270.0, np.ones(len(ROW_HEIGHTS)), 1.0)
    assert wind_at(winds.mesh, wind, np.array([[0.0, 0, 20]]))[0, 0] - 1 == pytest.approx(10 * 300 / 320**2, rel=0.07)


def test_a_blend_is_close_to_a_direct_solve_and_solves_each_node_once(town):
    winds, layer = winds_over(town), replace(NEUTRAL, inverse_length=0.007)
    points = np.random.default_rng(0).uniform([20, 20, 2], [580, 380, 40], (2000, 3))
    blended = wind_at(winds.mesh, winds.blended(262.0, layer), points)[:, :3]
    winds.blended(259.0, replace(layer, inverse_length=0.012))
    assert winds.solves == 4
    direct = wind_at(winds.mesh, winds.direct(262.0, layer), points)[:, :3]
    assert np.linalg.norm(blended - direct) < 0.06 * np.linalg.norm(direct)
