"""The scenarios of a tree, side by side."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from surrogate.report import exports, words
from surrogate.report.document import page
from surrogate.report.style import BLUE, INK, MARKERS, SERIES, headed, panels, picture, plain_log, save, styled, wrapped
from surrogate.report.words import Table
from surrogate.study import markup
from surrogate.study.files import write_whole
from surrogate.study.trees import Branches, leaf_label

FEW_SCENARIOS, HEADLINES = 24, 6


@dataclass(frozen=True)
class Outcome:
    """Of one scenario. `rows` are those of its `Statistics`."""

    branches: Branches
    rows: list[dict[str, Any]]
    warnings: list[str]

    @property
    def cv(self) -> float:
        """The median over its outputs."""
        values = [row["cv"] for row in self.rows if row["mean"] > 0]
        return float(np.median(values)) if values else np.nan

    def row(self, output: str) -> dict[str, Any]:
        return next(row for row in self.rows if row["output"] == output)


def _headlines(outcomes: list[Outcome]) -> list[str]:
    """Outputs that every scenario has, those about people first."""
    common = set.intersection(*({row["output"] for row in outcome.rows} for outcome in outcomes))
    names = [row["output"] for row in outcomes[0].rows if row["output"] in common]
    return sorted(names, key=lambda name: (not name.startswith("casualties"), not name.startswith("people")))[
        :HEADLINES
    ]


def comparison_table(outcomes: list[Outcome]) -> Table:
    """With no output in common, each scenario shows its first."""
    names = _headlines(outcomes)[:3]

    def cell(row: dict[str, Any]) -> str:
        return f"{words.amount(row['mean'])} ({words.amount(row['p5'])} to {words.amount(row['p95'])}) {row['unit']}"

    rows = [
        [
            *own.branches.values(),
            words.percent(own.cv if own.cv == own.cv else None),
            *(
                [cell(own.row(name)) for name in names]
                or [" ".join(f"{row['output']}: {cell(row)}" for row in own.rows[:1])]
            ),
        ]
        for own in outcomes
    ]
    columns = (*outcomes[0].branches, "Median CV", *(names or ["first output"]))
    return Table("Each scenario: mean (5th to 95th percentile)", columns, rows)


def gathered_warnings(outcomes: list[Outcome]) -> dict[str, list[str]]:
    """Warnings that differ only in their figures, each as first met, with the scenarios that have it."""
    first: dict[str, str] = {}
    found: dict[str, list[str]] = {}
    for own in outcomes:
        for message in own.warnings:
            kind = "".join(filter(str.isalpha, message))
            found.setdefault(first.setdefault(kind, message), []).append(leaf_label(own.branches))
    return found


def warning_lines(outcomes: list[Outcome]) -> list[str]:
    return [
        f"{len(labels)} of {len(outcomes)} scenarios, such as ({labels[0]}). {message}"
        for message, labels in gathered_warnings(outcomes).items()
    ]


def _draw_ranges(outcomes: list[Outcome], names: list[str]) -> Figure:
    figure, axes = panels(len(names), 2, (5.0, 1.1 + 0.26 * len(outcomes)))
    for ax, name in zip(axes, names, strict=True):
        low, mean, high = ([own.row(name)[key] for own in outcomes] for key in ("p5", "mean", "p95"))
        ax.hlines(range(len(outcomes)), low, high, color=BLUE, lw=4, label="5 to 95 %")
        ax.plot(mean, range(len(outcomes)), "o", mfc="white", color=INK, label="Mean")
        ax.set_yticks(range(len(outcomes)), [leaf_label(own.branches) for own in outcomes])
        ax.set_title(wrapped(name, 48), size=9.5)
        ax.set(xlabel=f"Value ({outcomes[0].row(name)['unit']})", xlim=(0, None), ylim=(len(outcomes) - 0.5, -0.5))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _draw_variation(outcomes: list[Outcome]) -> Figure:
    """A panel for each fork but the last, whose branches are told apart by their marks."""
    forks = {fork: list(dict.fromkeys(own.branches[fork] for own in outcomes)) for fork in outcomes[0].branches}
    *others, last = [fork for fork, names in forks.items() if len(names) > 1]
    figure, axes = panels(len(others or [last]), 3, (3.7, 3.0))
    scatter = np.random.default_rng(0).uniform(-0.25, 0.25, len(outcomes))
    for ax, fork in zip(axes, others or [last], strict=True):
        for number, name in enumerate(forks[last]):
            chosen = [(own, shift) for own, shift in zip(outcomes, scatter, strict=True) if own.branches[last] == name]
            x = [forks[fork].index(own.branches[fork]) + shift for own, shift in chosen]
            ax.semilogy(
                x,
                [100 * own.cv for own, _ in chosen],
                MARKERS[number % 7],
                ms=4,
                color=SERIES[number % 7],
                mfc="none" if number % 2 else None,
                label=name,
            )
        ax.set_xticks(range(len(forks[fork])), forks[fork], size=8.5)
        ax.set(xlabel=fork, ylabel="Median coefficient of variation (%)")
        plain_log(ax.yaxis)
    figure.legend(*axes[0].get_legend_handles_labels(), title=last, loc="outside right center")
    return figure


@styled
def draw_comparison(title: str, outcomes: list[Outcome]) -> Figure:
    names, count = _headlines(outcomes), len(gathered_warnings(outcomes))
    figure = _draw_ranges(outcomes, names) if names and len(outcomes) <= FEW_SCENARIOS else _draw_variation(outcomes)
    return headed(
        figure, title, warning_lines(outcomes) if count < 4 else [f"Read the {count} warnings in the report."]
    )


def comparison_records(outcomes: list[Outcome]) -> list[dict[str, Any]]:
    return [{**own.branches, **row, "warnings": " ".join(own.warnings)} for own in outcomes for row in own.rows]


def write_comparison(title: str, outcomes: list[Outcome], folder: Path) -> list[Path]:
    figure = draw_comparison(title, outcomes)
    body = [
        markup.bullets(warning_lines(outcomes), "warnings"),
        picture(figure, "The scenarios compared"),
        markup.table(*comparison_table(outcomes)),
        markup.tag(
            "p", "comparison.csv has every output. `surrogate report` on a scenario's folder gives its own report."
        ),
    ]
    write_whole(folder / "comparison.csv", exports.table(comparison_records(outcomes)))
    write_whole(folder / "report.html", page(title, body))
    return [folder / "comparison.csv", save(figure, folder / "comparison.png"), folder / "report.html"]
