"""`FieldEmulator` with its defaults beside its peers: held-out Q², and the time to fit and to query.

pip install openturns smt
python benchmarks/emulator.py [CASE ...] [--peers scikit-learn,OpenTURNS,SMT]
"""

import subprocess
import sys
import time
import warnings

import numpy as np
from cases import references, training_runs
from common import options, show, table
from peer_emulators import PEERS, ScikitLearn

import surrogate


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def compare(label, chosen, data, modes, coordinates=None):
    x, y, x_new, y_new = data
    fits = {"ours": lambda: surrogate.FieldEmulator().fit(x, y, coordinates).predict}
    fits |= {name: lambda name=name: PEERS[name](x, y, modes) for name in chosen.peers.split(",") if name}
    for name, fit in fits.items():
        predict, seconds = timed(fit)
        q2 = 1 - ((predict(x_new) - y_new) ** 2).sum() / ((y_new - y_new.mean(axis=0)) ** 2).sum()
        show(f"{label}, {name}", {"Q²": f"{q2:.5f}", "fit in s": seconds})


def held_out(x, y):
    """A seeded quarter of the runs is kept for testing."""
    train, test = np.split(np.random.default_rng(0).permutation(len(x)), [len(x) * 3 // 4])
    return x[train], y[train], x[test], y[test]


def aermod(chosen):
    folder = chosen.data / "ensembles" / "aermod_aertest"
    design, points = table(folder / "design.csv"), table(folder / "coordinates.csv")
    x = np.nan_to_num(
        np.column_stack([design[name] for name in design.dtype.names[1:]])
    )  # empty at night: no convection
    y, xy = np.load(folder / "fields.npy").astype(float), np.column_stack([points["x_m"], points["y_m"]])
    compare("AERMOD", chosen, held_out(x, y), 12, xy)
    compare("AERMOD, log10 above 0.001", chosen, held_out(x, np.log10(np.maximum(y, 1e-3))), 12, xy)


def tsunami(chosen):
    folder = chosen.data / "ensembles" / "mogp_tsunami"
    x, y = np.array(table(folder / "design.csv").tolist()), np.load(folder / "fields.npy").astype(float)
    compare("tsunami", chosen, held_out(x, y), 12)


def port(chosen):
    """Raw dose at every third cell each way, with all seven inputs learned."""
    runs = training_runs("port", chosen)
    unseen = next(references("port", chosen))[1].first(300)
    grid = runs.site.grid
    points = np.arange(grid.size).reshape(grid.shape)[::3, ::3].ravel()
    data = []
    for part in (runs, unseen):
        data += [np.column_stack(list(part.inputs.values()))]
        data += [np.array([part.read(row, ["dose"], -1, points)["dose"] for row in part.rows], float)]
    compare("port", chosen, data, 32, np.column_stack(np.divmod(points, grid.nx)))


def plume(x, side):
    """A Gaussian plume that bends, on side × side points."""
    along, across = np.meshgrid(np.linspace(100, 3000, side, dtype="f4"), np.linspace(-900, 900, side, dtype="f4"))
    fields = np.empty((len(x), side**2), np.float32)
    for field, (turn, bend, speed, spread, rate) in zip(fields, x.astype("f4"), strict=True):
        width = 20 + spread * along
        exponent = np.minimum(0.5 * ((across - turn * along - bend * along**2 / 3000) / width) ** 2, 40)
        field[:] = (rate / speed * 1e5 / width**2 * np.exp(-exponent)).ravel()
    return fields, np.column_stack([along.ravel(), across.ravel()])


def million_points(chosen):
    import h5py

    bounds = np.array([[-0.15, -0.08, 2, 0.06, 0.5], [0.15, 0.08, 6, 0.14, 2]])
    x, samples = np.split(np.random.default_rng(0).uniform(*bounds, (4300, 5)), [400])
    y, xy = plume(x, 1000)
    ours, our_fit = timed(lambda: surrogate.FieldEmulator().fit(x, y, xy))
    peer, peer_fit = timed(lambda: ScikitLearn(x, y, 32))
    left, right, out = np.ones((3900, 32), "f4"), np.ones((32, 500), "f4"), np.empty((3900, 500), "f4")
    _, bare = timed(lambda: [np.matmul(left, right, out=out) for _ in range(2000)])
    found, query = timed(lambda: ours.exceedance(samples, 0.5))
    _, peer_query = timed(lambda: peer.exceedance(samples, 0.5))
    show("1 M points, fit in s", {"ours": our_fit, "scikit-learn": peer_fit})
    show("1 M points × 3,900 samples, in s", {"ours": query, "scikit-learn": peer_query, "bare product": bare})
    with h5py.File(chosen.work / "million.h5", "w") as file:
        ours.field_.write(file)
    np.save(chosen.work / "million.npy", samples)
    code = (
        "import h5py, numpy; from surrogate.emulator import exceedance as e;"
        "e.exceedance(e.TrainedField.read(h5py.File('million.h5')), numpy.load('million.npy'), 0.5);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak = int(subprocess.run([sys.executable, "-c", code], cwd=chosen.work, capture_output=True, check=True).stdout)
    undecided = ((found.upper > 0) & (found.lower < 1)).mean()
    show("that query alone", {"peak memory in GB": peak / 1e6, "share of points not certain": undecided})


if __name__ == "__main__":
    cases = {"aermod": aermod, "tsunami": tsunami, "port": port, "million-points": million_points}
    arguments = options(__doc__, cases, peers=",".join(PEERS))
    warnings.simplefilter("ignore")
    for case in arguments.cases:
        cases[case](arguments)
