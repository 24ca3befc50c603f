"""The `surrogate` command."""

import gc
import io
import sys
from typing import Annotated

import typer

import surrogate
from surrogate.cli import job, queries, studies, training

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    job.run,
    studies.init,
    studies.check,
    studies.substances,
    training.solve,
    training.design,
    training.simulate,
    training.import_,
    training.fit,
    queries.map_,
    queries.consequences,
    queries.sensitivity,
    queries.statistics,
    queries.validate,
    queries.report,
    queries.serve,
):
    app.command(command.__name__.rstrip("_"))(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(surrogate.__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Where an accidental gas release may be dangerous, given what is not known about the leak and the wind.

    Start with: surrogate run port-ammonia
    """


def main() -> None:
    gc.set_threshold(200_000)  # importing makes a million objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page has no ² or σ
    app(prog_name="surrogate")
