"""Pieces of HTML. Every function escapes the text that it is given."""

from collections.abc import Iterable, Sequence
from html import escape


def tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(str(text))}</{name}>"


def bullets(items: Iterable[str], kind: str = "plain") -> str:
    listed = "".join(tag("li", item) for item in items)
    return f"<ul class={kind}>{listed}</ul>" if listed else ""


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(tag("th", column) for column in columns)
    body = "".join("<tr>" + "".join(tag("td", cell) for cell in row) + "</tr>" for row in rows)
    caption = tag("caption", title) if title else ""
    return f"<div class=table><table>{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
