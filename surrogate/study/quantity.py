"""A study's quantities: each is a value with its unit, or a $reference to an input."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, PlainValidator

from surrogate.study.errors import InputError
from surrogate.study.units import as_kind, example_unit

Node = TypeVar("Node")


@dataclass(frozen=True)
class Domain:
    """The kind of a quantity, and the SI values that it may take."""

    kind: str
    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False

    def holds(self, value: float) -> bool:
        return (value > self.low if self.open_low else value >= self.low) and value <= self.high

    def __str__(self) -> str:
        ends = [f"{'above' if self.open_low else 'at least'} {self.low:g}"] if self.low > -math.inf else []
        ends += [f"at most {self.high:g}"] if self.high < math.inf else []
        return f"{' and '.join(ends)} {example_unit(self.kind)}".strip()


class Reference(float):
    """Stands for an input until `resolve` replaces it. It is NaN, so using it too early cannot pass unseen."""

    name: str
    domain: Domain

    def __new__(cls, name: str, domain: Domain) -> "Reference":
        self = super().__new__(cls, math.nan)
        self.name, self.domain = name, domain
        return self

    def __getnewargs__(self) -> Any:
        return self.name, self.domain


def quantity(
    kind: str, low: float = -math.inf, high: float = math.inf, *, above: bool = False, fixed: bool = False
) -> Any:
    """The validator of a key. `above` excludes `low` itself; `fixed` keys cannot be uncertain."""
    domain = Domain(kind, low, high, above)

    def read(source: object) -> float:
        if isinstance(source, str) and source.strip().startswith("$"):
            if fixed:
                raise InputError("this key cannot be uncertain. Give it a value.")
            return Reference(source.strip()[1:], domain)
        if isinstance(source, str) and "(" in source:
            raise InputError('a distribution goes under [inputs] with a name; refer to it here as "$name".')
        value = as_kind(source, kind)
        if not domain.holds(value):
            raise InputError(f"'{source}' is out of range: it must be {domain}.")
        return value

    return PlainValidator(read)


def references(node: object, path: str = "") -> Iterator[tuple[str, Reference]]:
    """Every reference under `node`, with the key that holds it."""
    if isinstance(node, Reference):
        yield path, node
    elif isinstance(node, BaseModel):
        for key, value in node:
            yield from references(value, f"{path}.{key}".lstrip("."))
    elif isinstance(node, list | tuple):
        for number, value in enumerate(node, 1):
            yield from references(value, f"{path}[{number}]")


def resolve(node: Node, values: Mapping[str, float]) -> Node:
    """A copy of `node` with each reference replaced by its input's SI value."""
    result: Any = node
    if isinstance(node, Reference):
        result = float(values[node.name])
        if not node.domain.holds(result):
            raise InputError(f"input '{node.name}' is {result:g}, but must be {node.domain}.")
    elif isinstance(node, BaseModel):
        result = node.model_copy(update={key: resolve(value, values) for key, value in node})
    elif isinstance(node, list | tuple):
        result = type(node)(resolve(value, values) for value in node)
    return result


def plain(node: object) -> object:
    """`node` as JSON data for comparing studies. Keys at their default are left out, so new keys change nothing."""
    if isinstance(node, Reference):
        return f"${node.name}"
    if isinstance(node, float):
        return float(f"{node:.12g}")
    if isinstance(node, BaseModel):
        fields = type(node).model_fields
        return {key: plain(value) for key, value in node if value != fields[key].default}
    if isinstance(node, list | tuple):
        return [plain(value) for value in node]
    return node
