"""A solver of the user's own, as a command that is run once for each row of the design."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from surrogate.ensemble.foreign import check_orientation, read_gridded, to_fields
from surrogate.site.fields import Fields
from surrogate.site.site import Site
from surrogate.study.errors import InputError, suggest
from surrogate.study.study import Study
from surrogate.study.text import check_file

LOG = "log.txt"
_running: set[subprocess.Popen[bytes]] = set()


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With everything that it started."""
    with suppress(ProcessLookupError, PermissionError):
        if hasattr(os, "killpg"):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def stop_commands() -> None:
    while _running:
        _kill(_running.pop())


def fill_in(text: str, values: dict[str, str], where: str) -> str:
    """Replaces each ${name}. Other dollar signs are left alone, and $${name} gives ${name}."""

    def one(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if match[2] not in values:
            raise InputError(f"{where}: there is no ${{{match[2]}}}. {suggest(match[2], values)}")
        return values[match[2]]

    return re.sub(r"(\$?)\$\{(\w+)\}", one, text)


def placeholders(study: Study, row: int, inputs: dict[str, float]) -> dict[str, str]:
    """Inputs are given in the units that the study states them in."""
    values = {name: study.inputs[name].unit.write(value) for name, value in inputs.items()}
    return {"run": str(row), "study": str(study.folder), "python": sys.executable} | values


def command_line(study: Study, values: dict[str, str]) -> list[str]:
    assert study.spec.command is not None
    return [fill_in(argument, values, "command.arguments") for argument in study.spec.command.arguments]


class OutsideSolver:
    def __init__(self, study: Study, site: Site, fields: list[str], work: Path) -> None:
        assert study.spec.command is not None
        self.study, self.site, self.fields, self.work, self.command = study, site, fields, work, study.spec.command
        self.templates = {}
        values = placeholders(study, 0, study.modes)
        for name in self.command.templates:
            check_file(study.path(name), "bytes in a table")
            # Bytes that are not UTF-8 pass through unchanged.
            self.templates[Path(name).name] = study.path(name).read_bytes().decode(errors="surrogateescape")
            fill_in(self.templates[Path(name).name], values, name)
        program = command_line(study, values)[0]
        if shutil.which(program) is None:
            raise InputError(
                f"command.arguments: '{program}' was not found. For a file beside the study: ${{study}}/name."
            )

    def _attempt(self, folder: Path, values: dict[str, str]) -> Fields:
        shutil.rmtree(folder, ignore_errors=True)  # a result left by an earlier try must never be read
        folder.mkdir(parents=True)
        for name, text in self.templates.items():
            (folder / name).write_bytes(fill_in(text, values, name).encode(errors="surrogateescape"))
        with (folder / LOG).open("wb") as log:
            process = subprocess.Popen(
                command_line(self.study, values),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            _running.add(process)
            try:
                status = process.wait(self.command.timeout)
            except subprocess.TimeoutExpired:
                raise InputError(f"the command was stopped after its time-out of {self.command.timeout:g} s.") from None
            finally:
                _kill(process)
                process.wait()
                stopped = process not in _running
                _running.discard(process)
        if stopped:
            raise InterruptedError("the campaign was stopped")
        if status:
            raise InputError(f"the command ended with status {status}.")
        result = folder / fill_in(self.command.result, values, "command.result")
        found = read_gridded(result, self.command, self.site.grid)
        fields = to_fields(found, self.command, self.site, self.study.times, self.fields, self.study.density)
        check_orientation(fields.map(self.fields[0])[-1], self.site, result)
        return fields

    def run(self, row: int, inputs: dict[str, float]) -> Fields:
        folder, values = self.work / f"run-{row:05d}", placeholders(self.study, row, inputs)
        for _ in range(self.command.retries):
            with suppress(InputError):
                return self._attempt(folder, values)
        try:
            return self._attempt(folder, values)
        except InputError as error:
            raise InputError(f"{error} See {folder / LOG}.") from None
