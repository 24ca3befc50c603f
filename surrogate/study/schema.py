"""The keys of a study file. docs/study.md describes each."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from surrogate.study.errors import InputError, suggest
from surrogate.study.limits import LIMITS
from surrogate.study.quantity import quantity
from surrogate.study.units import as_kind

FixedLength = Annotated[float, quantity("length", 0, above=True, fixed=True)]
FixedHeight = Annotated[float, quantity("length", 0, 2000, fixed=True)]
FixedTime = Annotated[float, quantity("time", 0, 30 * 86400, above=True, fixed=True)]
Duration = Annotated[float, quantity("time", 0, above=True)]
Instant = Annotated[float, quantity("time", 0)]
Factor = Annotated[float, quantity("number", 0, above=True)]
Coordinate = Annotated[float, Field(allow_inf_nan=False)]
USUAL_AVERAGING = 600.0  # s; also the time over which direction_spread is taken to be measured
SHORT_PEAK = 18.75  # s; the usual stand-in for an instant in consequence models
MEANDER_POWER = 0.2  # a plume widens as the averaging time to this power
Temperature = Annotated[float, quantity("temperature", 15, 2500)]
Constant = Annotated[float, quantity("number", 0)]
AMOUNT_KEYS = ("rate", "rates", "hole", "evaporation", "fraction")
# Keys of a release that would be ignored without one of some others, or beside another.
NEEDS = {
    "hole": ("storage_pressure", "phase"),
    "evaporation": ("diameter",),
    "fraction": ("heat", "velocity and diameter"),
    "heat": ("diameter",),
    "liquid_head": ("phase",),
    "discharge_coefficient": ("hole",),
    "storage_temperature": ("storage_pressure", "phase"),
    "angle": ("storage_pressure", "phase", "velocity"),
    "towards": ("storage_pressure", "phase", "velocity"),
}
CLASHES = (
    *((stored, free) for stored in ("storage_pressure", "phase") for free in ("temperature", "diameter", "heat")),
    ("rates", "mass"),
    ("heat", "velocity"),
)
FLUCTUATION_FIELDS = ("travel_time", "dose_variance")
SECTION_COLUMNS, SECTION_ROWS = 48, 40
SAMPLES = 3900  # estimates a probability of 0.025 to within a tenth of itself
STABILITY_KEYS = ("stability", "obukhov_length", "temperature_gradient")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        lowered = {str(key).lower(): value for key, value in table.items()}
        if len(lowered) < len(table):
            raise InputError("a key is given twice, in different letter case.")
        for key in lowered:
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return lowered


class LonLat(Section):
    lon: float = Field(ge=-180, le=180)
    lat: float = Field(ge=-90, le=90)


class Position(Section):
    """Written as [x, y] in the site's coordinates, or as { lon = ..., lat = ... }."""

    x: Coordinate | None = None
    y: Coordinate | None = None
    lon: float | None = Field(default=None, ge=-180, le=180)
    lat: float | None = Field(default=None, ge=-90, le=90)

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, source: Any) -> Any:
        if isinstance(source, list) and len(source) == 2:
            return {"x": source[0], "y": source[1]}
        if not isinstance(source, dict) or {key.lower() for key in source} not in ({"lon", "lat"}, {"x", "y"}):
            raise InputError("write a position as [x, y] or as { lon = ..., lat = ... }.")
        return source


class SiteSection(Section):
    crs: str | int | None = None
    extent: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | None = None
    centre: LonLat | None = None
    size: tuple[FixedLength, FixedLength] | None = None
    cell: FixedLength
    terrain: str | None = None
    terrain_crs: str | int | None = None
    terrain_unit: Literal["m", "ft"] | None = None
    sea_level: Annotated[float, quantity("length", fixed=True)] | None = None
    buildings: str | None = None
    buildings_crs: str | int | None = None
    buildings_layer: str | None = None
    height_column: str | None = None
    height_unit: Literal["m", "ft"] | None = None
    population: str | None = None
    population_crs: str | int | None = None
    population_layer: str | None = None
    population_column: str | None = None
    population_unit: str | None = None
    default_height: FixedLength = 9.0
    storey_height: FixedLength = 3.0
    roughness: Annotated[float, quantity("length", 1e-5, 3)] = 0.1

    @model_validator(mode="before")
    @classmethod
    def _square(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("size"), str):
            return {**table, "size": [table["size"]] * 2}
        return table

    @model_validator(mode="after")
    def _placed(self) -> "SiteSection":
        if (self.extent is None) == (self.centre is None) or (self.centre is None) != (self.size is None):
            raise InputError("give either extent = [xmin, ymin, xmax, ymax], or centre and size.")
        if self.extent and not (self.extent[0] < self.extent[2] and self.extent[1] < self.extent[3]):
            raise InputError("extent is [xmin, ymin, xmax, ymax], with each minimum below its maximum.")
        return self


class Gas(Section):
    """A substance of the study's own."""

    name: str
    molar_mass: Annotated[float, quantity("molar mass", 0.002, 0.5, fixed=True)]
    heat_capacity_ratio: float = Field(default=1.3, gt=1, le=1.67)


class Release(Section):
    substance: str
    at: Position
    height: Annotated[float, quantity("length", 0, 2000)] = 0.0
    start: Instant = 0.0
    duration: Duration
    # How much: one of these. With a hole, mass is what the vessel holds.
    rate: Annotated[float, quantity("mass rate", 0)] | None = None
    rates: dict[str, str] | None = None
    hole: Annotated[float, quantity("length", 0, 5, above=True)] | None = None
    evaporation: Annotated[float, quantity("mass flux", 0)] | None = None
    fraction: Annotated[float, quantity("number", 0, 1)] | None = None
    mass: Annotated[float, quantity("mass", 0, above=True)] | None = None
    # In what state.
    phase: Literal["gas", "liquid"] = "gas"
    storage_pressure: Annotated[float, quantity("pressure", 4e4, 1e8)] | None = None
    storage_temperature: Temperature | None = None
    liquid_head: Annotated[float, quantity("length", 0, 100)] = 0.0
    discharge_coefficient: Annotated[float, quantity("number", 0, 1, above=True)] | None = None
    diameter: Annotated[float, quantity("length", 0, 2000, above=True)] | None = None
    temperature: Temperature | None = None
    velocity: Annotated[float, quantity("speed", 0, 2000, above=True)] | None = None
    heat: Annotated[float, quantity("power", 0, above=True)] | None = None
    angle: Annotated[float, quantity("angle", -90, 90)] | None = None
    towards: Annotated[float, quantity("angle", -360, 720)] | None = None
    passive: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _implied_duration(cls, table: Any) -> Any:
        keys = {key.lower(): value for key, value in table.items()} if isinstance(table, dict) else {"duration": None}
        if "duration" not in keys and isinstance(keys.get("rates"), dict) and keys["rates"]:
            return table | {"duration": max(keys["rates"], key=lambda time: as_kind(time, "time"))}
        if "duration" not in keys and "mass" in keys and not keys.keys() & set(AMOUNT_KEYS):
            return table | {"duration": "1 s"}
        return table

    @model_validator(mode="after")
    def _complete(self) -> "Release":
        given = {key for key, value in self if value != type(self).model_fields[key].default}
        amounts = [key for key in AMOUNT_KEYS if key in given]
        if len(amounts) > 1:
            raise InputError(f"{' and '.join(amounts)} each say how much is released. Keep one.")
        if not amounts and self.mass is None:
            raise InputError(f"the rate is missing. Add one of: {', '.join(AMOUNT_KEYS)}, mass.")
        for key, choices in NEEDS.items():
            if key in given and not any(set(choice.split(" and ")) <= given for choice in choices):
                raise InputError(f"{key} needs {', or '.join(choices)}.".replace("phase", 'phase = "liquid"'))
        for first, second in CLASHES:
            if {first, second} <= given:
                raise InputError(f"{first} and {second} do not go together. Keep one.")
        if self.rates is not None:
            times, rates = self.schedule
            if len(times) < 2 or times[0] != 0 or (np.diff(times) <= 0).any() or rates.min() < 0 or not rates.any():
                raise InputError('rates are like { "0 s" = "9 kg/s", "5 min" = "0 kg/s" }: from 0 s on, none negative.')
            if self.duration != times[-1]:
                raise InputError("rates end at their last time. Leave out duration.")
        return self

    @property
    def schedule(self) -> tuple[np.ndarray, np.ndarray]:
        """Times from the start, and the rates at them; straight lines join these."""
        pairs = [(as_kind(time, "time"), as_kind(rate, "mass rate")) for time, rate in (self.rates or {}).items()]
        return np.array([time for time, _ in pairs]), np.array([rate for _, rate in pairs])

    @property
    def area(self) -> float:
        return math.pi / 4 * (self.diameter or 0.0) ** 2

    @property
    def is_jet(self) -> bool:
        """Whether it leaves with a momentum of its own."""
        return self.phase == "liquid" or any(
            key is not None for key in (self.storage_pressure, self.velocity, self.heat)
        )

    @property
    def elevation(self) -> float:
        """Degrees above the horizontal. A leak is level, and a stack or a fire upright."""
        leak = self.phase == "liquid" or self.storage_pressure is not None
        return self.angle if self.angle is not None else 0.0 if leak else 90.0

    @property
    def follows_wind(self) -> bool:
        """A release that states nothing but its amount is passive, unless it says otherwise."""
        described = self.is_jet or self.temperature is not None or self.diameter is not None
        return not described if self.passive is None else self.passive


class Weather(Section):
    start: Instant = 0.0
    direction: Annotated[float, quantity("angle", -360, 720)]
    speed: Annotated[float, quantity("speed", 0, 75, above=True)]
    measured_at: Annotated[float, quantity("length", 0, 500, above=True)] = 10.0
    stability: Annotated[float, quantity("stability class", 1, 7)] | None = None
    obukhov_length: Annotated[float, quantity("length")] | None = None
    temperature_gradient: Annotated[float, quantity("temperature gradient", -0.2, 0.5)] | None = None
    mixing_height: Annotated[float, quantity("length", 10)] | None = None
    direction_spread: Annotated[float, quantity("angle", 0, 104, above=True)] | None = None
    temperature: Annotated[float, quantity("temperature", 200, 340)] = 293.15
    pressure: Annotated[float, quantity("pressure", 4e4, 1.1e5)] = 101325.0
    humidity: Annotated[float, quantity("number", 0, 1)] = 0.7

    @model_validator(mode="after")
    def _one_stability(self) -> "Weather":
        given = [key for key in STABILITY_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the stability. Keep one.")
        if self.obukhov_length == 0:
            raise InputError("obukhov_length cannot be 0. For neutral air, leave it out.")
        return self


class VerticalSection(Section):
    """Along the plume's centre line, from the first source."""

    length: FixedLength
    height: Annotated[float, quantity("length", 1, 2500, fixed=True)]
    distances: list[FixedLength] = Field(default=[], max_length=12)
    heights: list[FixedHeight] = Field(default=[], max_length=12)
    levels: list[str] = Field(default=[], max_length=12)

    @model_validator(mode="after")
    def _inside(self) -> "VerticalSection":
        if max(self.distances, default=0) > self.length or max(self.heights, default=0) > self.height:
            raise InputError("distances and heights must lie within the section's length and height.")
        return self

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances and heights of its points, which are closest together near the source and the ground."""
        along, up = np.arange(1, SECTION_COLUMNS + 1) / SECTION_COLUMNS, np.arange(SECTION_ROWS + 1) / SECTION_ROWS
        return self.length * along**2, self.height * up**2


class Probit(Section):
    """Pr = a + b ln(Cⁿ t), with C in `unit` and t in minutes; or the name of a `set` in the library."""

    set: str | None = None
    a: Coordinate | None = None
    b: float | None = Field(default=None, gt=0, le=20)
    n: float | None = Field(default=None, ge=0.5, le=8)
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, source: Any) -> Any:
        return {"set": source} if isinstance(source, str) else source

    @model_validator(mode="after")
    def _stated(self) -> "Probit":
        given = [value is not None for value in (self.a, self.b, self.n, self.unit)]
        if any(given) if self.set else not all(given):
            raise InputError('name a set, or give all of { a = -15.6, b = 1, n = 2, unit = "mg/m3" }.')
        return self


class Output(Section):
    duration: FixedTime
    every: FixedTime | None = None
    height: FixedHeight = 1.5
    averaging_time: Duration | None = None
    thresholds: list[str] | None = None
    receptors: str | None = None
    times: list[FixedTime] = []
    section: VerticalSection | None = None
    probit: Probit | None = None
    fluctuation: bool = True
    samples: int = Field(default=SAMPLES, ge=100, le=LIMITS["samples"])

    @model_validator(mode="after")
    def _in_time(self) -> "Output":
        if max(self.times, default=0) > self.duration:
            raise InputError("times must not be later than duration.")
        if self.section and self.height > self.section.height:
            raise InputError("the section must reach up to the map's height.")
        return self


class OwnThreshold(Section):
    name: str = Field(pattern=r"^[^/\\\x00-\x1f.][^/\\\x00-\x1f]{0,59}$")  # it names files
    kind: Literal["load", "mean", "peak", "dose"]
    levels: dict[str, str] | None = None
    value: str | None = None
    exponent: float | None = Field(default=None, ge=0.5, le=8)
    meaning: str = ""
    issuer: str = "this study"
    status: str = "stated by the study"

    @model_validator(mode="after")
    def _stated(self) -> "OwnThreshold":
        if self.kind in ("load", "mean") and (not self.levels or self.value):
            raise InputError(f'kind "{self.kind}" takes levels = {{ "30 min" = "500 ppm" }}, and no value.')
        if self.kind in ("peak", "dose") and (not self.value or self.levels):
            raise InputError(f'kind "{self.kind}" takes a value, and no levels.')
        if self.kind == "load" and self.levels and len(self.levels) == 1 and self.exponent is None:
            raise InputError("a toxic load with one level needs its exponent.")
        if any(as_kind(time, "time") <= 0 for time in self.levels or ()):
            raise InputError("exposure times must be above zero.")
        return self


class DesignSection(Section):
    runs: int = Field(default=400, ge=1, le=LIMITS["runs"])
    seed: int = Field(default=0, ge=0, lt=2**32)
    inputs: dict[str, str | float] = {}


class SolverSection(Section):
    particles: int | None = Field(default=None, ge=100, le=LIMITS["particles"])
    time_step_factor: float = Field(default=1.0, gt=0.01, le=2)
    first_layer: Annotated[float, quantity("length", 0.2, 20, fixed=True)] | None = None
    wind: Literal["blend", "direct"] = "blend"
    common_noise: bool = False
    diffusivity_factor: Factor = 1.0
    jet_entrainment: Factor = 0.11
    crosswind_entrainment: Factor = 0.6
    passive_entrainment: Factor = 1.0
    side_entrainment: Constant = 0.0
    drag: Constant = 0.0
    spreading: Factor = 1.15
    lift_off: Constant = 20.0
    passive_speed: Factor = 0.3
    passive_richardson: Factor = 1.0


class FieldSource(Section):
    """How to read another solver's files."""

    quantity: Literal["dose", "concentration"]
    unit: str
    variable: str | None = None
    first_row: Literal["north", "south"] | None = None
    exposure: FixedTime | None = None

    def gives(self, needed: list[str]) -> list[str]:
        """Which fields can be had. With `exposure`, the concentration is taken as steady for that long."""
        judged = [name for name in needed if name not in (*FLUCTUATION_FIELDS, "concentration")]
        return judged if self.exposure else ["dose" if self.quantity == "dose" else "peak"]


class Command(FieldSource):
    arguments: list[str] = Field(min_length=1)
    templates: list[str] = []
    result: str
    timeout: FixedTime = 86400.0
    retries: int = Field(default=1, ge=0, le=10)


class Spec(Section):
    """A whole study file, in SI."""

    title: str = ""
    substance: str | None = None
    gas: Gas | None = None
    site: SiteSection | None = None
    inputs: dict[str, str | float] = {}
    release: list[Release] = []
    weather: list[Weather] = []
    output: Output | None = None
    threshold: list[OwnThreshold] = []
    design: DesignSection = DesignSection()
    solver: SolverSection = SolverSection()
    command: Command | None = None

    @property
    def averaging_time(self) -> float:
        """Seconds of the wind's meander that widen the plume. A short release meets little of it."""
        stated = self.output.averaging_time if self.output else None
        lasting = min((release.duration for release in self.release), default=USUAL_AVERAGING)
        return max(stated or min(lasting, USUAL_AVERAGING), SHORT_PEAK)

    @model_validator(mode="before")
    @classmethod
    def _lists(cls, table: Any) -> Any:
        table = {
            key: [value] if key.lower() in ("release", "weather", "threshold") and isinstance(value, dict) else value
            for key, value in table.items()
        }
        for key, periods in table.items():
            if key.lower() == "weather" and isinstance(periods, list):
                table[key] = _carry_over(periods)
        return table


def _carry_over(periods: list[Any]) -> list[Any]:
    """Keys that a weather period leaves out come from the one before."""
    result: list[Any] = []
    for period in periods:
        if not isinstance(period, dict):
            return periods
        own = {key.lower(): value for key, value in period.items()}
        if result and "start" not in own:
            raise InputError("each [[weather]] after the first needs its start.")
        replaced = STABILITY_KEYS if any(key in own for key in STABILITY_KEYS) else ()
        result.append(
            {key: value for key, value in (result[-1] if result else {}).items() if key not in replaced} | own
        )
    return result
