"""`txguard rules`."""

from typing import Annotated

from guard import InputError
from guard.errors import suggest
from guard.rules import RULES
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Result
from txguard.render.view import Block, Grid, Section, View


@command
def rules(name: Annotated[str | None, Option("Show this rule's formula and limits.")] = None) -> Result:
    """List the rules and their sources, or show one."""
    if name and name not in RULES:
        raise InputError(f"unknown rule '{name}'", suggest(name, RULES))
    shown = [RULES[name]] if name else list(RULES.values())
    keys = ("title", "clause", "windows", "evidence", "caveat", "formula")
    figures = {r.name: {key: getattr(r, key) for key in keys} | {"table": r.table()} for r in shown}
    rows = [[r.name, r.clause, r.windows, "; ".join(filter(None, (r.evidence, r.caveat)))] for r in shown]
    blocks: list[Block] = [Grid(["Rule", "Clause", "Windows", "Checked against"], rows, (0, 1, 2, 3))]
    if name:
        blocks = [f"{shown[0].title}.", *blocks, shown[0].formula]
        if table := shown[0].table():
            blocks.append(Grid(table[0], table[1:], tuple(range(len(table[0])))))
    return Result(View("Rules", {"rules": figures}, sections=[Section("Rules", blocks)]))
