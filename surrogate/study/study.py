"""A study: the parsed file, its inputs and its thresholds, checked against each other."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from surrogate.study import markup
from surrogate.study.design import Samples, sample_inputs, unit_design
from surrogate.study.distributions import Distribution, parse_distribution
from surrogate.study.errors import InputError, suggest, warn
from surrogate.study.examples import find_study
from surrogate.study.limits import check_limit
from surrogate.study.probits import lethal_thresholds
from surrogate.study.quantity import Reference, references, resolve
from surrogate.study.schema import (
    FLUCTUATION_FIELDS,
    MEANDER_POWER,
    SHORT_PEAK,
    Output,
    Section,
    SiteSection,
    Spec,
    Weather,
)
from surrogate.study.substances import TRACER, Substance, find_substance
from surrogate.study.text import read_text
from surrogate.study.thresholds import (
    Threshold,
    build_threshold,
    choose_thresholds,
    concentration,
    library_thresholds,
    match_name,
)
from surrogate.study.trees import Branches, Tree, leaf_label
from surrogate.study.units import check_kind, gas_density, time_text

# A distribution may put this much probability on values that its key cannot take, such as a negative speed.
IMPOSSIBLE_SHARE = 1e-5
WINDOWS_PATH = str.maketrans({"\\": "/", "\t": "/t", "\b": "/b", "\n": "/n", "\r": "/r", "\f": "/f"})
Table = TypeVar("Table", bound=Section)
Overrides = Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Study:
    """`inputs` are what is believed; `training_inputs` are what the design samples, which may be wider."""

    name: str
    folder: Path
    document: dict[str, Any]  # the file as written, which runs and models store
    spec: Spec
    inputs: dict[str, Distribution]
    training_inputs: dict[str, Distribution]
    substance: Substance | None
    thresholds: dict[str, Threshold]
    branches: Branches = field(default_factory=dict)  # taken to reach it, in a tree

    @property
    def title(self) -> str:
        return self.spec.title or self.name

    @property
    def site(self) -> SiteSection:
        if self.spec.site is None:
            raise InputError(f"study '{self.name}' has no [site]. Add one, with an extent and a cell.")
        return self.spec.site

    @property
    def output(self) -> Output:
        if self.spec.output is None:
            raise InputError(f"study '{self.name}' has no [output]. Add one, with a duration.")
        return self.spec.output

    @property
    def times(self) -> np.ndarray:
        """Output times in seconds; the last is the duration."""
        duration = self.output.duration
        every = self.output.every or duration
        return np.unique([*np.arange(1, math.ceil(duration / every - 1e-9)) * every, *self.output.times, duration])

    @property
    def modes(self) -> dict[str, float]:
        return {name: distribution.mode for name, distribution in self.inputs.items()}

    @property
    def density(self) -> float:
        """kg/m³ of the pure gas in the first period's air, at the inputs' modes; NaN with no substance."""
        if self.substance is None:
            return math.nan
        air = resolve(self.spec.weather[0], self.modes) if self.spec.weather else Weather.model_construct()
        return gas_density(self.substance.molar_mass, air.temperature, air.pressure)

    @property
    def peak_to_mean(self) -> float:
        return float((self.scenario().averaging_time / SHORT_PEAK) ** MEANDER_POWER) if self.spec.release else 1.0

    @property
    def field_names(self) -> list[str]:
        """What a run must store: dose, peak, whatever the thresholds are judged on, and what [output] asks for."""
        needed = [name for threshold in self.thresholds.values() for name in threshold.limits]
        asked = ["concentration"] * bool(self.output.times) + [*FLUCTUATION_FIELDS] * self.output.fluctuation
        return list(dict.fromkeys(["dose", "peak", *(needed or ["load_2"]), *asked]))

    @property
    def views(self) -> dict[str, tuple[str, int]]:
        """The concentrations that are outputs in their own right, each as a field and an output time's index."""
        output = self.spec.output
        found = {"peak": ("peak", len(self.times) - 1)} if output and output.section else {}
        for time in sorted(output.times) if output else []:
            found[f"concentration at {time_text(time)}"] = "concentration", int(np.searchsorted(self.times, time))
        return found

    @property
    def concentration_unit(self) -> tuple[str, float]:
        """The unit in which concentrations are shown, and so many of it to a kg/m³."""
        return ("mg/m³", 1e6) if self.substance in (None, TRACER) else ("ppm", 1e6 / self.density)

    @property
    def section_levels(self) -> dict[str, float]:
        """The concentrations, in kg/m³, to which distances along the section are measured."""
        section, known = self.output.section, library_thresholds(self.substance) if self.substance else {}
        known |= {own.name: own for own in self.spec.threshold}
        peaks = [name for name, threshold in self.thresholds.items() if threshold.kind == "peak"]
        levels = {}
        for text in (section.levels or peaks) if section else []:
            if name := match_name(text, known):
                if known[name].kind != "peak":
                    raise InputError(f"output.section.levels: {name} is no single concentration. Write its value.")
                levels[name] = build_threshold(known[name], self.density, self.peak_to_mean).limits["peak"]
            else:
                levels[text] = concentration(text, self.density)
        return levels

    def path(self, relative: str) -> Path:
        """TOML reads the \\t of a Windows path such as "gis\\terrain.tif" as a tab, which is undone here."""
        return self.folder / Path(relative.translate(WINDOWS_PATH)).expanduser()

    def uses(self, name: str) -> list[tuple[str, Reference]]:
        return [(key, reference) for key, reference in references(self.spec) if reference.name == name]

    def over(self, samples: Samples, table: str, key: str) -> np.ndarray:
        """(tables, samples): a key of every [[release]] or [[weather]], whether it is an input or not."""
        stated = [getattr(own, key) for own in getattr(self.spec, table)]
        values = [samples[own.name] if isinstance(own, Reference) else np.array([own]) for own in stated]
        return np.array(np.broadcast_arrays(*values))

    def scenario(self, values: Mapping[str, float] | None = None) -> Spec:
        """The study with every input at one SI value; by default, its mode."""
        return resolve(self.spec, self.modes | dict(values or {}))

    def design(self, runs: int | None = None, seed: int | None = None) -> Samples:
        """The Sobol design: for each input, one SI value per run."""
        runs = self.spec.design.runs if runs is None else runs
        if runs < 1:
            raise InputError(f"the number of runs must be at least 1, but is {runs}.")
        if seed is not None and not 0 <= seed < 2**32:
            raise InputError(f"the seed must be from 0 to {2**32 - 1}, but is {seed}.")
        check_limit("runs", runs, "A few hundred train a model.")
        return sample_inputs(
            self.training_inputs, unit_design(runs, len(self.inputs), self.spec.design.seed if seed is None else seed)
        )

    def read_inputs(self, overrides: Overrides | None) -> dict[str, Distribution]:
        """Distributions or fixed values for some of the inputs, checked against the keys that use them."""
        result = {}
        for name, source in (overrides or {}).items():
            if name not in self.inputs:
                raise InputError(f"the study has no input '{name}'. {suggest(name, self.inputs)}")
            result[name] = _read_input(name, source, self.uses(name), self.inputs[name].unit.kind)
        return result

    def with_inputs(self, overrides: Overrides | None) -> "Study":
        """The study with some inputs replaced. Its design then samples its inputs, not the wider training ones."""
        if not overrides:
            return self
        inputs = self.inputs | self.read_inputs(overrides)
        document = {key: value for key, value in self.document.items() if key.lower() not in ("inputs", "design")}
        document["inputs"] = {name: distribution.text for name, distribution in inputs.items()}
        document["design"] = {"runs": self.spec.design.runs, "seed": self.spec.design.seed}
        return replace(parse_study(document, self.name, self.folder), branches=self.branches)

    def _repr_html_(self) -> str:
        inputs = [(name, own.text, self.training_inputs[name].text) for name, own in self.inputs.items()]
        levels = [(own.label, own.statement, own.issuer, own.status) for own in self.thresholds.values()]
        return (
            markup.tag("h3", self.title)
            + markup.table("", ("Input", "Distribution", "In training"), inputs)
            + markup.table("", ("Threshold", "Level", "Issuer", "Status"), levels)
        )

    def __repr__(self) -> str:
        return f"<Study '{self.title}': inputs {list(self.inputs)}, thresholds {list(self.thresholds)}>"


def _read_input(name: str, source: object, uses: list[tuple[str, Reference]], kind: str | None = None) -> Distribution:
    kind = uses[0][1].domain.kind if uses else kind
    try:
        distribution = parse_distribution(source, kind)
        for needed in [reference.domain.kind for _, reference in uses] + ([kind] if kind else []):
            check_kind(distribution.unit, needed, distribution.text)
        for key, reference in uses:
            for extreme in distribution.quantile([IMPOSSIBLE_SHARE, 1 - IMPOSSIBLE_SHARE]):
                if not reference.domain.holds(extreme):
                    raise InputError(
                        f"'{distribution.text}' can give {distribution.unit.from_si(extreme):.3g} "
                        f"{distribution.unit.text}, but {key} must be {reference.domain}."
                        + ("" if distribution.fixed else " Truncate it with lower=... or upper=... in the brackets.")
                    )
    except InputError as error:
        raise InputError(f"input '{name}': {error}") from None
    return distribution


def _explain(error: ValidationError) -> str:
    lines = []
    for problem in error.errors()[:5]:
        parts = [part for part in problem["loc"] if part not in ("str", "int", "float")]
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
        message = "this key is missing. Add it." if problem["type"] == "missing" else problem["msg"]
        lines.append((f"{key}: " if key else "") + message.removeprefix("Value error, "))
    return "\n  ".join(lines)


def _substance(spec: Spec) -> Substance | None:
    words = [release.substance for release in spec.release] + ([spec.substance] if spec.substance else [])
    own = {}
    if gas := spec.gas:
        own[gas.name.lower()] = Substance(gas.name, gas.molar_mass, gas.heat_capacity_ratio)
    named = [own.get(word.lower()) or find_substance(word) for word in words]
    found = {substance.name: substance for substance in [*named, *own.values()]}
    if len(found) > 1:
        raise InputError(f"the releases are of {' and '.join(found)}. Make one study for each substance.")
    return next(iter(found.values()), None)


def _check_times(study: Study) -> None:
    scenario = study.scenario()
    starts = [period.start for period in scenario.weather]
    if starts and (starts[0] != 0 or (np.diff(starts) <= 0).any()):
        raise InputError('weather: the first period starts at "0 min", and each later one after the one before.')
    if output := scenario.output:
        check_limit(
            "output times",
            output.duration / (output.every or output.duration) + len(output.times),
            "Lengthen output.every.",
        )
        for number, release in enumerate(scenario.release, 1):
            if release.start >= output.duration:
                raise InputError(f"release[{number}] starts after the output ends. Lengthen output.duration.")


def validated(section: type[Table], keys: dict[str, Any]) -> Table:
    try:
        return section.model_validate(keys)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def parse_study(document: dict[str, Any], name: str, folder: Path) -> Study:
    spec = validated(Spec, document)
    check_limit("inputs", len(spec.inputs), "Fix those that matter least.")
    used = list(references(spec))
    for key, reference in used:
        if reference.name not in spec.inputs:
            raise InputError(f"{key}: [inputs] has no '{reference.name}'. {suggest(reference.name, spec.inputs)}")
    inputs = {}
    for input_name, source in spec.inputs.items():
        if not re.fullmatch(r"[^\W\d]\w*", input_name):
            raise InputError(f"input '{input_name}': a name is letters, digits and underscores.")
        uses = [(key, reference) for key, reference in used if reference.name == input_name]
        if not uses and spec.release and spec.weather and not spec.command:
            raise InputError(f"input '{input_name}' is used nowhere. Refer to it as \"${input_name}\", or remove it.")
        inputs[input_name] = _read_input(input_name, source, uses)
    study = Study(name, folder, document, spec, inputs, inputs, _substance(spec), {})
    _check_times(study)
    names, probit = (spec.output.thresholds or [], spec.output.probit) if spec.output else ([], None)
    lethal, others = lethal_thresholds(names, probit, study.substance, study.density)
    thresholds = choose_thresholds(others, spec.threshold, study.substance, study.density, study.peak_to_mean)
    study = replace(
        study, training_inputs=inputs | study.read_inputs(spec.design.inputs), thresholds=thresholds | lethal
    )
    if spec.output and spec.output.section and (spec.command or not (study.section_levels or spec.release)):
        raise InputError("output.section needs the built-in solver, with a [[release]] and no [command].")
    return study


def load_scenarios(
    source: str | Path, inputs: Overrides | None = None, branches: Branches | None = None
) -> list[Study]:
    """Every scenario of a study's tree that agrees with `branches`. A study with no tree has one."""
    path = find_study(source)
    text = read_text(path, "bytes in a study file")
    name, where = path.resolve().parent.name if path.name == "study.toml" else path.stem, str(path)
    try:
        tree, studies = Tree(tomllib.loads(text.replace("\u00a0", " "))), []
        for leaf in tree.leaves(branches):
            where = f"{path}, scenario {leaf_label(leaf)}" if leaf else where
            study = parse_study(tree.document(leaf), "_".join([name, *leaf.values()]), path.resolve().parent)
            studies.append(replace(study.with_inputs(inputs), branches=leaf))
        return studies
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Quantities go in straight quotes ("10 m"), and paths use /.'
        ) from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def load_study(source: str | Path, inputs: Overrides | None = None, branches: Branches | None = None) -> Study:
    """Reads a study file, a folder that holds one, or a bundled example by name.

    `inputs` replaces distributions or fixes values: {"direction_1": "normal(181, 3) deg"}.
    `branches` picks one scenario of a tree: {"hole": "large"}.
    """
    first, *others = load_scenarios(source, inputs, branches)
    if others:
        taken = " ".join(f"--branch {fork}={name}" for fork, name in first.branches.items())
        warn(
            f"This tree has {len(others) + 1} scenarios, and only the first is used: {taken}. `surrogate run` does all."
        )
    return first
