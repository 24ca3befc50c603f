"""Scenario trees: a study that names branches stands for every combination of them."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from surrogate.study.errors import InputError, suggest
from surrogate.study.limits import check_limit

Branches = Mapping[str, str]  # for each fork, the branch taken


def _lowered(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _merged(base: Any, change: Any) -> Any:
    """A table changes the keys of a table, or of each in a list of them. Anything else replaces what was there."""
    if isinstance(change, dict) and isinstance(base, list):
        return [_merged(item, change) for item in base]
    if not isinstance(change, dict) or not isinstance(base, dict):
        return change
    spelt = {key.lower(): key for key in base}
    return base | {(own := spelt.get(key.lower(), key)): _merged(base.get(own), value) for key, value in change.items()}


class Tree:
    """Of a study file as written. One with no [tree] has no forks, and a single scenario."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.base = {key: value for key, value in document.items() if key.lower() not in ("tree", "branch")}
        self.forks, changes = _lowered(document).get("tree", {}), _lowered(document).get("branch", [])
        if not isinstance(self.forks, dict):
            raise InputError('write [tree] as a table of forks, like hole = ["small", "large"].')
        for fork, names in self.forks.items():
            plain = isinstance(names, list) and all(re.fullmatch(r"\w[\w.+-]*", str(name)) for name in [fork, *names])
            if not plain or not names or len({str(name).lower() for name in names}) < len(names):
                raise InputError(f'tree.{fork}: list different names with no spaces, like ["small", "large"].')
        self.forks = {fork: list(map(str, names)) for fork, names in self.forks.items()}
        check_limit("scenarios in a tree", math.prod(map(len, self.forks.values())), "Leave out a fork.")
        self.changes = []
        for number, change in enumerate(changes if isinstance(changes, list) else [changes], 1):
            if not isinstance(change, dict) or not isinstance(when := _lowered(change).get("when"), dict):
                raise InputError(f'branch[{number}] needs a key like when = {{ hole = "small" }}.')
            keys = {key: value for key, value in change.items() if key.lower() != "when"}
            self.changes.append((self._allowed(when, f"branch[{number}].when"), keys))
        for fork, names in self.forks.items():
            unused = [name for name in names if not any(name in when.get(fork, ()) for when, _ in self.changes)]
            if len(unused) > 1:
                raise InputError(f"tree.{fork}: no [[branch]] tells '{unused[0]}' from '{unused[1]}'. Add one.")

    def _allowed(self, chosen: Mapping[str, Any], where: str) -> dict[str, list[str]]:
        allowed = {fork: list(map(str, own if isinstance(own, list) else [own])) for fork, own in chosen.items()}
        for fork, names in allowed.items():
            if fork not in self.forks:
                raise InputError(f"{where}: the study's tree has no fork '{fork}'. {suggest(fork, self.forks)}")
            for name in set(names) - set(self.forks[fork]):
                raise InputError(f"{where}: {fork} has no branch '{name}'. {suggest(name, self.forks[fork])}")
        return allowed

    def leaves(self, chosen: Branches | None = None) -> list[dict[str, str]]:
        """Every combination that agrees with the branches `chosen`."""
        forks = self.forks | self._allowed(chosen or {}, "--branch")
        return [dict(zip(forks, names, strict=True)) for names in itertools.product(*forks.values())]

    def document(self, leaf: Branches) -> dict[str, Any]:
        """The plain study of one combination."""
        document = self.base
        for when, keys in self.changes:
            if all(leaf[fork] in names for fork, names in when.items()):
                document = _merged(document, keys)
        title = _lowered(document).get("title", "")
        return _merged(document, {"title": f"{title} ({leaf_label(leaf)})".strip()}) if leaf else document


def leaf_label(leaf: Branches) -> str:
    return ", ".join(leaf.values())


def leaf_name(leaf: Branches) -> str:
    """For its folder."""
    return "_".join(leaf.values())
