"""The tank-leak, tank-fire and storage-yard studies, beside their papers and against direct runs.

python benchmarks/examples.py [CASE ...]
"""

import csv
from collections import defaultdict

import numpy as np
from commands import command, fresh
from common import options, show

import surrogate
from surrogate.site.profiles import along_lines
from surrogate.study.trees import leaf_name

CHECKED = (
    ("ammonia", "short", "small", "neutral", "horizontal", "accident"),
    ("methane", "short", "large", "stable", "vertical", "accident"),
    ("nitric-oxide", "long", "large", "stable", "vertical", "prevention"),
    ("propane", "long", "small", "neutral", "horizontal", "prevention"),
)


def papers_output(material, output):
    """Toxic gas at 1.5 m, and flammable gas on the centre line."""
    return output.startswith("peak at a height" if material in ("ammonia", "nitric-oxide") else "peak on the centre")


def tank_leak(chosen):
    out = chosen.work / "tank-leak"
    command("run tank-leak, with the runs that are there already", "run", "tank-leak", "--out", out)
    by_scenario, by_use = defaultdict(list), defaultdict(list)
    for row in csv.DictReader((out / "comparison.csv").read_text().splitlines()):
        if papers_output(row["material"], row["output"]):
            by_scenario[tuple(row.values())[:6]].append(100 * float(row["cv"]))
    for leaf, values in by_scenario.items():
        by_use[leaf[0], leaf[-1]].append(np.mean(values))
    for (material, use), values in by_use.items():
        show(f"{material}, {use}: CV %", {"mean": np.mean(values), "least": min(values), "most": max(values)})
    prevention = {leaf: np.mean(values) for leaf, values in by_scenario.items() if leaf[-1] == "prevention"}
    ratios = [np.mean(by_scenario[*leaf[:-1], "accident"]) / value for leaf, value in prevention.items()]
    show("accident over prevention", {"least": min(ratios), "median": np.median(ratios)})
    for leaf in sorted(prevention, key=prevention.get)[-5:]:
        show(f"most model uncertainty: {leaf}", {"CV %": prevention[leaf]})


def tank_leak_direct(chosen):
    for study in surrogate.load_scenarios("tank-leak"):
        if tuple(study.branches.values()) in CHECKED:
            name, out = leaf_name(study.branches), fresh(chosen.work / "one-scenario")
            command(name, "run", "tank-leak", *(f"--branch={a}={b}" for a, b in study.branches.items()), "--out", out)
            direct = surrogate.simulate(study, 1000, chosen.work / "tank-leak-direct" / name, seed=1)
            for row in surrogate.validate(surrogate.load_model(out / name), direct).scores["outputs"]:
                if papers_output(study.branches["material"], row["output"]):
                    ours, theirs = (100 * row[who]["cv"] for who in ("model", "reference"))
                    show(f"    {row['output']}: CV %", {"surrogate": ours, "direct": theirs, "ratio": ours / theirs})


def tank_fire(chosen):
    study = surrogate.load_study("tank-fire")
    model = surrogate.fit(surrogate.simulate(study, out=chosen.work / "tank-fire" / "runs"))
    direct = surrogate.simulate(study, 1000, chosen.work / "tank-fire" / "reference", seed=1)
    found, scale = model.statistics(), study.concentration_unit[1]
    for view, (name, time) in list(study.views.items())[1:]:
        values = scale * np.array([direct.read_section(row, name)[time] for row in direct.rows])
        ours = {"section": found.sections()[view]} | {
            own.line.name: own.spread for own in found.profiles if own.view == view
        }
        for (label, spread), runs in zip(
            ours.items(), [values, *along_lines(study.output.section, values)], strict=True
        ):
            truth = {
                "mean": runs.mean(axis=0),
                "p5": np.quantile(runs, 0.05, axis=0),
                "p95": np.quantile(runs, 0.95, axis=0),
            }
            if (gas := truth["p95"] > 0.1).any():  # ppm
                off = {
                    key: 100 * np.abs(getattr(spread, key) - own)[gas] / truth["p95"][gas] for key, own in truth.items()
                }
                errors = {
                    f"{key} off, % of p95": "{:.1f} (worst tenth {:.0f})".format(*np.quantile(own, (0.5, 0.9)))
                    for key, own in off.items()
                }
                held = ((runs >= spread.p5) & (runs <= spread.p95))[:, gas].mean()
                show(f"{view}, {label}", errors | {"band holds": held})
    for row in surrogate.validate(model, direct).scores["outputs"]:
        if row["output"].startswith("distance") and "20 min on the centre" in row["output"]:
            show(
                row["output"],
                {key: f"{row['model'][key]:.0f} / {row['reference'][key]:.0f}" for key in ("mean", "p5", "p95")},
            )


def storage_yard(chosen):
    out, levels = chosen.work / "storage-yard", ["LC0.1", "LC1", "LC10", "LC50", "LC90", "LC99"]
    command("run storage-yard, with the runs that are there already", "run", "storage-yard", "--out", out)

    def ratio(by_way):
        return by_way["fluctuating"].mean() / by_way["mean_dose"].mean()

    for study in surrogate.load_scenarios("storage-yard"):
        model = surrogate.load_model(out / leaf_name(study.branches))
        for where, inside in (("whole plume", None), ("yard", (-100, -50, 100, 50))):
            found = model.consequences(levels, inside=inside)
            areas = {name: ratio(own.area) for name, own in found.totals.items() if own.area["mean_dose"].mean() > 100}
            deaths = {"deaths": found.casualties["mean_dose"].mean(), "their ratio": ratio(found.casualties)}
            show(f"{leaf_name(study.branches)}, {where}", deaths | areas)


if __name__ == "__main__":
    cases = {
        "tank-leak": tank_leak,
        "tank-leak-direct": tank_leak_direct,
        "tank-fire": tank_fire,
        "storage-yard": storage_yard,
    }
    arguments = options(__doc__, cases)
    for case in arguments.cases:
        cases[case](arguments)
