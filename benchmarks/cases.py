"""The training and reference runs that several benchmarks share. They are kept, and made only once.

python benchmarks/cases.py [CASE ...]     # makes them ahead of time
"""

from common import bilbao_document, options, write_study

import surrogate
from surrogate.study.study import parse_study

NARROWED = {
    "measured wind": {
        "direction_1": "normal(181, 3) deg",
        "speed_1": "normal(3.1, 0.1) m/s",
        "direction_2": "normal(115, 3) deg",
    },
    "two sd off centre": {"direction_1": "normal(150, 3) deg", "direction_2": "normal(140, 3) deg"},
    "known source": {"height": "uniform(1, 3) m", "rate": "normal(10, 1) kg/s", "gradient": "normal(0.5, 0.2) K/hm"},
}
DAYS = {
    f"{direction}°, {speed} m/s, {stability}": {
        "direction": f"normal({direction}, 6) deg",
        "speed": f"normal({speed}, {speed / 10}) m/s",
        "stability": stability,
    }
    for direction, speed, stability in ((0, 4, "D"), (90, 2.5, "E"), (180, 3, "F"), (270, 5, "C"))
}
# For each case: its study, and for each reference, the changed inputs and the number of runs.
CASES = {
    "port": ("port-ammonia", {"own inputs": ({}, 3900)} | {name: (inputs, 500) for name, inputs in NARROWED.items()}),
    "bilbao": (None, {"own inputs": ({}, 1000)}),
    "flashing-jet": ("port-flashing-jet", {"own inputs": ({}, 1000)}),
    "any-wind": ("port-any-wind", {name: (inputs, 500) for name, inputs in DAYS.items()}),
}


def study_of(case, chosen):
    if case == "bilbao":
        return write_study(chosen.work / case, bilbao_document(chosen.data))
    return surrogate.load_study(CASES[case][0])


def lean(study):
    """Without the variance of dose, for runs of which only the zones are scored."""
    output = study.document["output"] | {"fluctuation": False}
    return parse_study(study.document | {"output": output}, study.name, study.folder)


def training_runs(case, chosen):
    study = study_of(case, chosen)
    return surrogate.simulate(study if case == "port" else lean(study), out=chosen.work / case / "runs")


def references(case, chosen):
    for seed, (name, (inputs, runs)) in enumerate(CASES[case][1].items(), 1):
        study = lean(study_of(case, chosen).with_inputs(inputs))
        yield name, surrogate.simulate(study, runs, chosen.work / case / f"reference-{seed}", seed=seed)


if __name__ == "__main__":
    arguments = options(__doc__, CASES)
    for case in arguments.cases:
        print(training_runs(case, arguments), flush=True)
        for _, reference in references(case, arguments):
            print(reference, flush=True)
