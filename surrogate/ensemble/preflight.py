"""Checks a study before any long work: what was understood, what it will cost, and what looks wrong."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrogate.ensemble.outside import OutsideSolver, command_line, placeholders
from surrogate.ensemble.runfile import encode_run
from surrogate.ensemble.workers import cores
from surrogate.site.site import Site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.run import Solver
from surrogate.solver.validity import site_to_solve
from surrogate.solver.wind import node_count
from surrogate.study.similarity import LIGHT_WIND
from surrogate.study.study import Study

HIGH = 0.975  # the pilot run takes the release rate at this quantile, as the edge of a zone does
BASE_MEMORY, SOLVE_BYTES = 0.9e9, 110  # the libraries; and per cell, while a wind is solved


@dataclass(frozen=True, eq=False)
class Checked:
    study: Study
    site: Site | None
    facts: dict[str, Any]  # JSON data
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Check of '{self.study.title}': estimate {self.facts.get('estimate')}, warnings {self.warnings}>"


def _pilot(study: Study, site: Site, runs: int, device: str) -> tuple[dict[str, Any], list[str]]:
    """One run, timed. Its zones show whether the domain is large enough."""
    solver, design = Solver(study, site, device), study.design(min(runs, 1000))
    rates = {getattr(release.rate, "name", "") for release in study.spec.release} - {""}
    values = study.modes | {name: float(study.inputs[name].quantile(HIGH)) for name in rates}
    scenarios = [
        study.scenario({name: column[row] for name, column in design.items()}) for row in range(min(runs, 1000))
    ]
    periods = [(w.direction, BoundaryLayer.of(w, s.site.roughness)) for s in scenarios for w in s.weather if s.site]
    nodes = 0 if site.flat else runs * len(study.spec.weather) if solver.direct else node_count(periods)
    solver.direct = True
    started = time.perf_counter()
    fields = solver.run(values)
    size = len(encode_run(study, values, fields))
    elapsed, winds = time.perf_counter() - started, solver.winds
    cells = 0 if site.flat else math.prod(solver.mesh.padded)
    estimate = {
        "solver_cells": site.grid.size * solver.mesh.cells.nz,
        "wind_fields": nodes,
        "seconds": round((runs * (elapsed - winds.seconds) + nodes * winds.seconds / max(winds.solves, 1)) / cores()),
        "memory_bytes": round(BASE_MEMORY + cells * (16 * min(nodes, winds.capacity) + SOLVE_BYTES * cores())),
        "disk_bytes": size * runs,
    }
    warnings = list(fields.doubts)
    if (calm := np.mean([layer.speed(10.0) < LIGHT_WIND - 1e-6 for _, layer in periods])) > 0.01:
        warnings.append(f"The wind is under {LIGHT_WIND:g} m/s, too calm for the model, in {calm:.0%} of the design.")
    last = fields.last_maps()
    if cut := [name for name, threshold in study.thresholds.items() if (threshold.exceeded(last) & site.edge).any()]:
        warnings.append(
            f"The domain is too small for {', '.join(cut)}: a trial run passes that at the edge. Widen site.extent."
        )
    return estimate, warnings


def check(study: Study, runs: int | None = None, device: str = "auto") -> Checked:
    """Raises `InputError` for what would stop a run. An outside solver's command is shown, never run."""
    runs = study.spec.design.runs if runs is None else runs
    study.design(runs)
    facts: dict[str, Any] = {
        "title": study.title,
        "substance": study.substance.name if study.substance else None,
        "runs": runs,
        "inputs": [
            {
                "name": name,
                "distribution": own.text,
                "mode": own.unit.write(own.mode, 4),
                "unit": own.unit.text,
                "range_95": [own.unit.write(end, 4) for end in own.quantile([0.025, 0.975])],
                "trained_as": study.training_inputs[name].text,
                "used_for": [key for key, _ in study.uses(name)],
            }
            for name, own in study.inputs.items()
        ],
        "thresholds": [threshold.summary() for threshold in study.thresholds.values()],
    }
    if study.spec.site is None:
        return Checked(study, None, facts, [])
    site = site_to_solve(study)
    warnings: list[str] = []
    grid = site.grid
    facts["site"] = {
        "crs": grid.crs,
        "extent": grid.bounds,
        "cell_m": grid.cell,
        "cells": [grid.nx, grid.ny],
        "true_north_deg": round(grid.north, 2),
        "terrain_m": [float(site.terrain.min()), float(site.terrain.max())],
        "built_share": float((site.buildings > 0).mean()),
        "tallest_building_m": float(site.buildings.max()),
        "sources": site.sources.tolist(),
        "receptors": len(site.receptors),
        "people": None if site.population is None else round(float(site.population.sum(dtype=float))),
    }
    facts["notes"] = [note for note in site.notes if note not in site.warnings]
    if study.spec.command:
        OutsideSolver(study, site, [], study.folder)
        facts["command"] = command_line(study, placeholders(study, 0, study.modes))
    elif study.spec.release and study.spec.weather:
        facts["estimate"], warnings = _pilot(study, site, runs if study.inputs else 1, device)
    return Checked(study, site, facts, [*site.warnings, *warnings])
