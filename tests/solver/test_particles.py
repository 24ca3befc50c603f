from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import erf

from surrogate.site.grid import Grid
from surrogate.site.receptors import Receptors
from surrogate.site.site import Site, build_site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import pick_device
from surrogate.solver.mesh import build_mesh, default_rows
from surrogate.solver.run import Solver
from surrogate.solver.sampling import build_layout
from surrogate.solver.swarm import Swarm, new_particles
from surrogate.solver.wind import Winds


def carry(site, layer, at, seconds):
    """Particles released at once at `at` (cells, cells, metres), after some time in a west wind."""
    mesh = build_mesh(site, pick_device("cpu"), default_rows(site), layer.roughness)
    at = at[at[:, 2] >= mesh.roofs[at[:, 1].astype(int), at[:, 0].astype(int)]]
    swarm = Swarm(mesh, new_particles(at, np.zeros(len(at)), np.ones(len(at)), np.random.default_rng(1)))
    swarm.set_weather(Winds(mesh).direct(270.0, layer), layer, 600.0)
    swarm.advance(0, seconds, build_layout(mesh, 1.5, np.zeros((0, 3))).sampler(mesh.device))
    left = swarm.particles.numpy()
    return mesh, left["at"][left["mass"] > 0]


@pytest.mark.parametrize("inverse_length", [-0.1, 0.0, 0.05])
def test_an_even_tracer_stays_even_in_the_boundary_layer(inverse_length):
    grid = Grid(0, 0, 10, 900, 300)
    site = Site(grid, np.zeros(grid.shape), np.zeros(grid.shape))
    at = np.column_stack([np.full((80000, 2), 150.0), np.linspace(0, 80, 80000)])
    _, left = carry(site, BoundaryLayer(0.1, inverse_length, 0.3, 80.0, 293.0), at, 400)
    assert len(left) == len(at)  # none is lost through the ground or the lid
    edges = np.array([0, 2, 5, 10, 20, 40, 60, 75, 80])
    assert np.histogram(left[:, 2], edges)[0] / np.diff(edges) / 1000 == pytest.approx(
        1, abs=0.12 if inverse_length < 0 else 0.06
    )


def test_an_even_tracer_stays_even_among_buildings_and_never_enters_one():
    grid = Grid(0, 0, 5, 160, 50)
    buildings = np.zeros(grid.shape, np.float32)
    for i in range(105, 150, 9):
        for j in range(14, 36, 9):
            buildings[j : j + 5, i : i + 4] = 12 + (i + j) % 10
    site = Site(grid, np.zeros(grid.shape, np.float32), buildings)
    at = np.random.default_rng(0).uniform(0, (160, 50, 120), (900_000, 3))
    mesh, left = carry(site, BoundaryLayer(0.1, 0.0, 0.35, 120.0, 293.0), at, 70)
    assert (left[:, 2] >= mesh.roofs[left[:, 1].astype(int), left[:, 0].astype(int)]).all()
    streets = left[(left[:, 0] > 105) & (left[:, 0] < 150) & (left[:, 1] > 14) & (left[:, 1] < 36)]
    edges = np.array([0, 4, 10, 16, 22, 30, 45])
    volume = np.diff(np.maximum(edges - mesh.roofs[14:36, 105:150, None], 0)).sum(axis=(0, 1))
    assert np.histogram(streets[:, 2], edges)[0] / volume / (900_000 / 160 / 50 / 120) == pytest.approx(1, abs=0.08)


@dataclass(frozen=True)
class Uniform(BoundaryLayer):
    """4 m/s, σ = 0.4 m/s and T = 10 s everywhere."""

    def speed(self, z):
        return np.full(np.shape(z), 4.0)

    def variance(self, z):
        return np.full(np.shape(z), 0.16)

    def diffusivity(self, z):
        return np.full(np.shape(z), 1.6)

    def meander(self, averaging_time):
        return 0.0, 100.0


def test_uniform_flow_gives_the_gaussian_plume(make_study, monkeypatch):
    monkeypatch.setattr(BoundaryLayer, "of", lambda *_: Uniform(0.1, 0.0, 0.1, 2000.0, 293.0))
    study = make_study(release={"height": "8 m", "at": [100, 205]}, solver={"particles": 400_000})
    xyz = np.array([(300, 205, 8), (300, 215, 1.5), (500, 205, 1.5), (500, 225, 20)], float)
    fields = Solver(study, replace(build_site(study), receptors=Receptors(list("abcd"), xyz))).run()

    def plume(x, z):
        age = (x - 100) / 4
        sigma = np.sqrt(2 * 0.16 * 100 * (age / 10 + np.expm1(-age / 10)))  # Taylor (1921)
        vertical = sum(np.exp(-0.5 * ((z - image) / sigma) ** 2) for image in (8, -8))
        return sigma, vertical / (np.sqrt(2 * np.pi) * sigma * 4)

    sigma, integral = plume(xyz[:, 0], xyz[:, 2])
    exact = integral * np.exp(-0.5 * ((xyz[:, 1] - 205) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
    assert fields.at_receptors("dose")[-1] / 600 == pytest.approx(exact, rel=0.06)
    sigma, integral = plume(fields.site.grid.x[35:55], 1.5)
    axis = integral * erf(5 / sigma / np.sqrt(2)) / 10  # the mean over the cell
    assert fields.map("dose")[-1, :, 35:55].sum() * 10 / 600 == pytest.approx(integral.sum(), rel=0.03)
    assert fields.map("dose")[-1, 20, 35:55].sum() / 600 == pytest.approx(axis.sum(), rel=0.04)
    assert fields.map("peak")[-1, 20, 35:55].sum() == pytest.approx(axis.sum(), rel=0.2)


def test_all_the_released_mass_crosses_a_downwind_plane(make_study):
    study = make_study(weather={"mixing_height": "40 m"}, solver={"particles": 40_000})
    y, z = (part.ravel() for part in np.meshgrid(np.arange(52.0, 350, 4), np.arange(0.5, 40)))
    receptors = Receptors([""] * len(y), np.column_stack([np.full(len(y), 400.0), y, z]))
    fields = Solver(study, replace(build_site(study), receptors=receptors)).run()
    speed = BoundaryLayer.of(study.spec.weather[0], 0.1).speed(z)
    assert (fields.at_receptors("dose")[-1] * speed).sum() * 4 == pytest.approx(600, rel=0.03)


def test_noise_does_not_inflate_toxic_load(make_study):
    def load(particles, seeds):
        solver = Solver(make_study(solver={"particles": particles}))
        return np.mean([solver.run(seed=(seed,)).map("load_2")[-1, :, 25:].sum() for seed in range(seeds)])

    assert load(500, 40) == pytest.approx(load(50_000, 1), rel=0.1)


def test_turning_the_site_and_the_wind_turns_the_field(make_study, town):
    turned = Site(
        Grid(0, 0, 10, 40, 60), *(np.rot90(a).copy() for a in (town.terrain, town.buildings)), np.array([[200.0, 500]])
    )
    solver = Solver(make_study(solver={"particles": 60_000}), town)
    east, again = (solver.run(seed=(seed,)).map("dose")[-1] for seed in (1, 2))
    south = Solver(make_study(solver={"particles": 60_000}, weather={"direction": "N"}), turned).run().map("dose")[-1]
    assert np.abs(np.rot90(east) - south).sum() < 1.15 * np.abs(again - east).sum() < 0.15 * east.sum()


def test_the_wind_changes_and_releases_add_up(make_study):
    first = {"substance": "ammonia", "at": [300, 200], "rate": "1 kg/s", "duration": "5 min"}
    weather = [{"direction": "W", "speed": "4 m/s"}, {"start": "10 min", "direction": "E"}]
    releases = [first, first | {"start": "10 min", "rate": "3 kg/s"}]
    dose = Solver(make_study(release=releases, weather=weather, output={"every": "10 min"})).run().map("dose")
    assert not dose[0, :, :28].any()
    assert dose[1, :, :28].sum() == pytest.approx(3 * dose[0, :, 32:].sum(), rel=0.08)


def test_running_means_of_a_steady_release(make_study):
    study = make_study(
        release={"duration": "20 min"},
        output={"duration": "40 min", "thresholds": ["AEGL-2"]},
        solver={"particles": 60_000},
    )
    near = {name: values[-1].reshape(40, 60)[19:21, 15:25].sum() for name, values in Solver(study).run().values.items()}
    assert near["mean_600"] == pytest.approx(near["dose"] / 1200, rel=0.05)
    assert near["mean_2475"] == pytest.approx(near["dose"] / 2475, rel=1e-3)
