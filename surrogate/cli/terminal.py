"""What every command shares: progress, warnings, errors and the one JSON object."""

import json
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

import typer
from rich import box, progress
from rich.console import Console
from rich.table import Table

from surrogate.study.errors import InputError, SurrogateWarning

USER_ERROR, SYSTEM_ERROR, INTERRUPTED = 2, 1, 130
LOG_INTERVAL = 15.0  # s between lines of progress where there is no terminal to draw a bar on
RESUME = "Whatever was finished is kept. Run the same command again to resume."


def _json_safe(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    if hasattr(value, "tolist"):
        return _json_safe(value.tolist())
    return (
        str(value)
        if isinstance(value, Path)
        else None
        if isinstance(value, float) and not math.isfinite(value)
        else value
    )


class Terminal:
    """With --json, standard output gets `result` and nothing else."""

    def __init__(self, as_json: bool) -> None:
        width = None if sys.stdout.isatty() else 130
        self.out = Console(markup=False, highlight=False, emoji=False, quiet=as_json, width=width)
        self.err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)
        self.result: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._bar: progress.Progress | None = None
        self._stage, self._began, self._logged = "", (0.0, 0), 0.0

    def say(self, text: str, style: str = "") -> None:
        self.out.print(text, style=style, soft_wrap=True)

    def table(self, title: str, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        table = Table(
            *columns, title=title or None, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, pad_edge=False
        )
        for row in rows:
            table.add_row(*map(str, row))
        for column in table.columns:
            column.overflow = "fold"
        self.out.print(table)

    def warn(self, message: object, *_: object) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self.err.print(f"WARNING: {message}", style="bold red")

    def progress(self, stage: str, done: int, total: int) -> None:
        now = monotonic()
        if stage != self._stage:
            self.end_progress()
            self._stage, self._began, self._logged = stage, (now, done), now
            if self.err.is_terminal:
                columns = (
                    progress.BarColumn(),
                    progress.MofNCompleteColumn(),
                    progress.TimeRemainingColumn(elapsed_when_finished=True),
                )
                self._bar = progress.Progress("{task.description}", *columns, console=self.err, redirect_stdout=False)
                self._bar.add_task(stage, total=total, completed=done)
                self._bar.start()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done)
        elif done == total or (now - self._logged > LOG_INTERVAL and done > self._began[1]):
            left = (now - self._began[0]) / max(done - self._began[1], 1) * (total - done)
            self.err.print(f"{stage}: {done}/{total}" + (f", {duration(left)} left" if done < total else ""))
            self._logged = now
        if done == total:
            self.end_progress()

    def end_progress(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar, self._stage = None, ""

    def wrote(self, paths: Iterable[Path], folder: Path) -> None:
        self.result["files"] = [*self.result.get("files", []), *paths]
        self.say(f"Written to {folder}")


def duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 90
        else f"{seconds / 60:.0f} min"
        if seconds < 5400
        else f"{seconds / 3600:.1f} h"
    )


@contextmanager
def session(as_json: bool) -> Iterator[Terminal]:
    terminal = Terminal(as_json)

    def finish(error: str | None = None) -> None:
        terminal.end_progress()
        if error:
            terminal.err.print(error, style="bold red")
        if as_json:
            result = {"error": error} if error else terminal.result
            print(
                json.dumps(
                    _json_safe(
                        result | {"warnings": list(dict.fromkeys([*terminal.warnings, *result.get("warnings", [])]))}
                    )
                ),
                flush=True,
            )

    with warnings.catch_warnings():
        warnings.simplefilter("always", SurrogateWarning)
        usual = warnings.showwarning
        warnings.showwarning = lambda text, kind, *rest: (terminal.warn if kind is SurrogateWarning else usual)(
            text, kind, *rest
        )
        try:
            yield terminal
        except KeyboardInterrupt:
            finish(f"Stopped. {RESUME}")
            os._exit(INTERRUPTED)  # a worker thread may be minutes from the end of its run
        except InputError as error:
            finish(f"Error: {error}")
            raise typer.Exit(USER_ERROR) from None
        except (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            finish(f"Error: {error.filename}: {error.strerror}. Check the path.")
            raise typer.Exit(USER_ERROR) from None
        except OSError as error:
            finish(f"Error: {error.filename or 'system'}: {error.strerror or error}. {RESUME}")
            raise typer.Exit(SYSTEM_ERROR) from None
        except MemoryError:
            finish(f"Error: out of memory. Use larger cells, a smaller extent, or fewer --threads. {RESUME}")
            raise typer.Exit(SYSTEM_ERROR) from None
    finish()
