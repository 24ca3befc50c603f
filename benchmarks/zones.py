"""The surrogate's zones against crude Monte Carlo, for the study's own inputs and for narrowed ones.

    python benchmarks/zones.py [CASE ...] [--least-cells 500]

"exact rate" scores the same zones against the same reference runs, each rescaled to every release rate. That
takes most of the reference's own sampling noise out, and shows how much of a shortfall is the reference's.
"""

from dataclasses import replace

import numpy as np
from cases import CASES, references, training_runs
from common import options, show

import surrogate
from surrogate.risk.reference import count_training, zone_scores


def rounded(scores):
    return {
        "IoU": f"{scores['iou']:.3f}",
        "missed %": f"{100 * scores['missed']:.2f}",
        "area ratio": f"{scores['area_ratio']:.3f}",
    }


def with_exact_rate(model, reference):
    own = replace(model, study=reference.study)
    return count_training(own, reference, reference.study.inputs)["rescaled"]


def main():
    chosen = options(__doc__, CASES, least_cells=500)
    for case in chosen.cases:
        runs = training_runs(case, chosen)
        model = surrogate.fit(runs)
        model.save(chosen.work / case / "model.h5")
        show(f"{case}, R²", model.r2)
        for name, reference in references(case, chosen):
            found = surrogate.validate(model, reference, quick=name != "own inputs" or case == "flashing-jet")
            exact = with_exact_rate(model, reference) if model.features.proportional else None
            for zone in found.scores["zones"]:
                if zone["reference_cells"] < chosen.least_cells:
                    continue
                threshold, risk = zone["threshold"], found.maps[zone["threshold"]]
                label = f"{case}, {name}, {len(reference)} runs, {threshold}"
                extra = {
                    "cells": zone["reference_cells"],
                    "halves' IoU": zone["reference_noise_iou"],
                    "coverage": zone["coverage"],
                }
                show(label, rounded(zone) | extra)
                if exact:
                    show(
                        "    exact rate",
                        rounded(zone_scores(exact[threshold], np.ravel(risk.zone("best")), np.ravel(risk.zone()))),
                    )
                for method in ("paper", "counting", "rescaled"):
                    if method in zone:
                        show(f"    {method}", rounded(zone[method]))
                for row in found.scores.get("learning_curve", []):
                    if row["threshold"] == threshold and row["runs"] < model.runs:
                        show(f"    {row['runs']} runs", rounded(row))


if __name__ == "__main__":
    main()
