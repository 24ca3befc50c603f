"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from surrogate.study.errors import InputError

StudyName = Annotated[str, Argument(metavar="STUDY", help="A study file, its folder, or a bundled example's name.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, or the folder that `run` wrote.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Replace an input's distribution, or fix its value.")
]
RunCount = Annotated[int | None, Option("--runs", help="Rows of the design (default: the study's).")]
Seed = Annotated[int | None, Option(help="Of the design (default: the study's). A reference needs another.")]
Device = Annotated[str, Option(help="auto, cpu or cuda.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler (default: this machine's cores).")]
Threads = Annotated[int | None, Option(help="Runs at a time (default: one per core).")]
Out = Annotated[Path | None, Option("--out", help="Where to write (default: under artifacts/, or beside the input).")]
Time = Annotated[str | None, Option(help='An output time, such as "30 min" (default: the last).')]
Samples = Annotated[int, Option(help="Of the Monte Carlo.")]
Thresholds = Annotated[
    list[str] | None, Option("--threshold", help='A name, or a value such as "300 ppm for 30 min" (default: all).')
]
Weather = Annotated[Path | None, Option(metavar="FILE", help="Sample the hours of an AERMET surface file or a table.")]
Fluctuation = Annotated[bool, Option("--fluctuation", help="Include the turbulent fluctuation of dose in the zones.")]
Population = Annotated[str | None, Option(help='A file, or a density such as "2000 /km2" (default: the study\'s).')]
Branch = Annotated[list[str] | None, Option(metavar="FORK=NAME", help="Keep to one branch of a scenario tree.")]
Reference = Annotated[Path | None, Option(help="Independent runs, made with another --seed.")]


def overrides(settings: list[str] | None, example: str = '--set speed="normal(3, 0.3) m/s"') -> dict[str, str]:
    """From each NAME=VALUE of the option that `example` shows."""
    option = example.split()[0]
    result: dict[str, str] = {}
    for setting in settings or []:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or not name.replace("-", "_").isidentifier() or not value:
            raise InputError(f"{option} {setting}: write it like {example}.")
        if name in result:
            raise InputError(f"{option} gives '{name}' twice.")
        result[name] = value[1:-1] if value[0] == value[-1] == '"' else value
    return result


def branches(settings: list[str] | None) -> dict[str, str]:
    return overrides(settings, "--branch hole=large")


def results_folder(name: str) -> Path:
    return Path("artifacts") / name


def beside(model: Path, name: str) -> Path:
    return (model if model.is_dir() else model.parent) / name
