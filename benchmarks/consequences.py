"""Consequences: the clipped normal, probits, people against crude Monte Carlo, Sobol indices, a year of weather.

python benchmarks/consequences.py [CASE ...]     # after zones.py, whose models it uses
"""

import csv
import time

import numpy as np
from cases import references
from commands import command, fresh
from common import options, show, write_study
from scipy.special import ndtr

import surrogate
from surrogate.ensemble.design_table import write_design
from surrogate.risk import clipped
from surrogate.study.catalogue import describe
from surrogate.study.substances import find_substance


def clipped_normal(chosen):
    rng = np.random.default_rng(0)
    mean = 10 ** rng.uniform(-6, 3, 1_000_000)
    variance = (mean * np.exp(rng.uniform(np.log(1e-3), np.log(30), len(mean)))) ** 2
    start = time.perf_counter()
    found = clipped.parameters(mean, variance)
    seconds, errors = time.perf_counter() - start, np.abs(np.array(clipped.moments(*found)) / (mean, variance) - 1)
    show("1 M points, first call", {"s": seconds, "worst mean": errors[0].max(), "worst variance": errors[1].max()})
    worst = 0
    for level, intensity in ((1.1, 0.1), (0.7, 0.5), (0.5, 1), (3, 3), (10, 10), (30, 30)):
        own = level, (level * intensity) ** 2
        doses = np.maximum(rng.normal(*clipped.parameters(*own), 20_000_000), 1e-300)
        direct = np.array([(doses > 1).mean(), ndtr(-2.33 + 1.4 * np.log(doses)).mean()])
        ours = clipped.probability_above(*own, 1), clipped.expected_share(*own, (-2.33, 1.4))
        worst = max(worst, np.abs(ours / direct - 1).max())
    show("probability and deaths against 20 M samples", {"worst %": 100 * worst})


def probits(chosen):
    errors = []
    for row in csv.DictReader((chosen.data / "thresholds" / "probits.csv").read_text().splitlines()):
        own = next(own for own in describe(find_substance(row["cas"]))["probits"] if own["set"] == row["set"])
        errors.append(abs(float(own["lc50"].split()[0]) - float(row["computed_lc50_30min_ppm_20C"])))
    show("LC50 against the table, which is in whole ppm", {"probits": len(errors), "worst ppm": max(errors)})


def people(chosen):
    model, (_, reference) = surrogate.load_model(chosen.work / "port"), next(references("port", chosen))
    population, direct, found = model.site.population.ravel(), [], model.consequences(["SEI", "SER"])
    for row in reference.rows:
        run = reference.read(row, ["load_2"], -1, np.arange(len(population)))
        offset, slope = model.thresholds["LC1"].probit
        shares = [model.thresholds[name].exceeded(run) for name in found.totals]
        direct.append(
            np.array([*shares, ndtr(offset + slope * np.log(model.thresholds["LC1"].ratio(run) + 1e-30))]) @ population
        )
    ours = {f"people above {name}": own.people for name, own in found.totals.items()} | {"deaths": found.casualties}
    for (label, by_way), truth in zip(ours.items(), np.transpose(direct), strict=True):
        for measure, of in (("mean", np.mean), ("95th percentile", lambda values: np.quantile(values, 0.95))):
            mine = of(by_way["mean_dose"])
            show(f"{label}, {measure}", {"surrogate": mine, "direct": of(truth), "off %": 100 * (mine / of(truth) - 1)})
    for verb in ("consequences", "sensitivity"):
        command(f"{verb}, six thresholds", verb, chosen.work / "port")


def ishigami(chosen):
    folder, inputs = fresh(chosen.work / "ishigami"), dict.fromkeys("abc", f"uniform({-np.pi}, {np.pi})")
    document = {"site": {"extent": [0, 0, 40, 40], "cell": "10 m"}, "inputs": inputs, "output": {"duration": "1 min"}}
    study = write_study(
        folder, document | {"threshold": [{"name": "limit", "kind": "dose", "value": "20 kg s/m3"}]}, [[15, 15, 1]]
    )
    write_design(study, folder / "design.csv", 400, None)
    a, b, c = study.design(400).values()
    np.save(folder / "doses.npy", np.outer(15 + np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, np.ones(16)))
    stated = {"quantity": "dose", "unit": "kg s/m3", "first_row": "south"}
    runs = surrogate.import_runs(folder / "design.csv", folder / "doses.npy", study, folder / "runs", **stated)
    rows = [row for row in surrogate.fit(runs).sensitivity().rows if row["place"]]
    for order, known in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        show(f"Ishigami, {order}", {"worst error": np.abs(np.subtract([row[order] for row in rows], known)).max()})


def year(chosen):
    record, model = chosen.data / "weather" / "houston_1996.sfc", chosen.work / "any-wind"
    command("a year-round map", "map", model, "--weather", record, "--threshold", "SEI", "--out", model / "year")
    risk = surrogate.load_model(model).risk_map("SEI", weather=record)
    show("hours", risk.summary()["weather"])
    show("conservative zone", risk.measures["conservative"])
    lines = record.read_text().splitlines(keepends=True)
    (model / "windy.sfc").write_text("".join([lines[0], *(line for line in lines[1:] if float(line.split()[15]))]))
    show(
        "the same, were the calms dropped",
        surrogate.load_model(model).risk_map("SEI", weather=model / "windy.sfc").measures["conservative"],
    )


if __name__ == "__main__":
    cases = {"clipped-normal": clipped_normal, "probits": probits, "people": people, "ishigami": ishigami, "year": year}
    arguments = options(__doc__, cases)
    for case in arguments.cases:
        cases[case](arguments)
