"""Commands that help to write a study."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import surrogate
from surrogate.cli import options as o
from surrogate.cli.terminal import Terminal, duration, session


def show_check(terminal: Terminal, checked: Any, picture: Path) -> None:
    from surrogate.report.maps import draw_site
    from surrogate.report.style import save

    facts = checked.facts
    terminal.say(facts["title"], "bold")
    if facts["inputs"]:
        rows = [
            (
                i["name"],
                i["distribution"],
                f"{i['mode']} {i['unit']}",
                " to ".join(i["range_95"]),
                ", ".join(i["used_for"][:3]) + f" and {len(i['used_for']) - 3} more" * (len(i["used_for"]) > 3),
            )
            for i in facts["inputs"]
        ]
        terminal.table("", ("Input", "Distribution", "Mode", "Central 95 %", "Used for"), rows)
    if facts["thresholds"]:
        rows = [(t["name"], t["statement"], t["kind"], t["issuer"], t["status"]) for t in facts["thresholds"]]
        terminal.table("", ("Threshold", "Level", "Judged as", "Issuer", "Status"), rows)
    if site := facts.get("site"):
        terminal.say(
            f"Site: {site['cells'][0]} × {site['cells'][1]} cells of {site['cell_m']:g} "
            f"m in {(site['crs'] or 'local metres')[:60]}, "
            f"ground {site['terrain_m'][0]:.0f} to {site['terrain_m'][1]:.0f} m, {site['built_share']:.0%} built on, "
            f"{site['receptors']} receptors, {format(site['people'], ',') if site['people'] else 'no'} people. "
            "Picture: "
            f"{save(draw_site(checked.study, checked.site, checked.warnings), picture)}"
        )
    for note in facts.get("notes", []):
        terminal.say(note)
    if "command" in facts:
        terminal.say(f"Each run will execute, with no shell: {shlex.join(facts['command'])}")
    if cost := facts.get("estimate"):
        terminal.say(
            f"Estimate for {facts['runs']} runs on this machine: {duration(cost['seconds'])}, "
            f"{cost['memory_bytes'] / 1e9:.1f} GB of memory, {cost['disk_bytes'] / 1e9:.2f} GB of disk."
        )
    for message in checked.warnings:
        terminal.warn(message)


def init(
    example: Annotated[str, Argument(help="port-ammonia, or another example.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    json: o.Json = False,
) -> None:
    """Copy an example to edit.

    Example: surrogate init port-ammonia my-site
    """
    with session(json) as terminal:
        from surrogate.study.examples import copy_example

        terminal.result["study"] = path = copy_example(example, folder)
        terminal.say(f"Edit {path}, then: surrogate check {shlex.quote(str(folder))}")


def check(
    study: o.StudyName,
    runs: o.RunCount = None,
    set_: o.Set = None,
    branch: o.Branch = None,
    out: o.Out = None,
    device: o.Device = "auto",
    json: o.Json = False,
) -> None:
    """Say what was understood, draw the site, and estimate time, memory and disk.

    Example: surrogate check port-ammonia
    """
    with session(json) as terminal:
        scenarios = surrogate.load_scenarios(study, o.overrides(set_), o.branches(branch))
        checked = surrogate.check(scenarios[0], runs, device)
        show_check(terminal, checked, (out or o.results_folder(checked.study.name)) / "site.png")
        terminal.result |= checked.facts | {"scenarios": len(scenarios)}
        if len(scenarios) > 1:
            terminal.say(f"All {len(scenarios)} scenarios of the tree were read. The above is of the first alone.")


def substances(
    name: Annotated[str | None, Argument(help="A name, formula or CAS number (default: list all).")] = None,
    json: o.Json = False,
) -> None:
    """The built-in gases, with their thresholds, probits and flammable limits.

    Example: surrogate substances NH3
    """
    with session(json) as terminal:
        from surrogate.study.catalogue import describe
        from surrogate.study.substances import find_substance, library

        found = terminal.result["substances"] = [*map(describe, [find_substance(name)] if name else library().values())]
        rows = [
            (
                *(gas[key] for key in ("name", "formula", "cas", "molar_mass_g_mol")),
                " ".join(own["name"] for own in gas["thresholds"]),
                ", ".join(own["set"] for own in gas["probits"]),
            )
            for gas in found
        ]
        terminal.table("", ("Substance", "Formula", "CAS", "g/mol", "Thresholds", "Probits"), rows)
        headings = {
            "thresholds": ("Threshold", "Effect", "Level", "Judged as", "Issuer", "Status"),
            "probits": ("Probit: a + b ln(Cⁿ minutes)", "a", "b", "n", "C in", "LC50 at 20 °C", "Status"),
            "flammable": ("Flammable limits by", "Lower (%)", "Upper (%)"),
        }
        for key, columns in headings.items():
            if name and found[0][key]:
                terminal.table("", columns, [own.values() for own in found[0][key]])
        terminal.say("" if name else "Name one to see each level with its issuer and status.")
        terminal.say("Toxic values come from secondary copies. Check them before operational use.", "bold")
