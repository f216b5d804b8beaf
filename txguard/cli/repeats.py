"""An option that is given twice must not lose its first value, as it would by default."""

from copy import copy
from typing import Any

from typer.core import TyperGroup, TyperOption

from guard import InputError


class Commands(TyperGroup):
    """Checks the arguments of each command in the group before that command reads them."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not isinstance(command, TyperGroup) and "--help" not in rest:
            _refuse_repeats(command, command.context_class(command, parent=ctx, info_name=name), rest)
        return name, command, rest


def _refuse_repeats(command: Any, context: Any, arguments: list[str]) -> None:
    options = [each for each in command.params if isinstance(each, TyperOption) and not each.is_flag]
    keeping_all = copy(command)
    keeping_all.params = [copy(each) for each in command.params]
    for original, twin in zip(command.params, keeping_all.params, strict=True):
        twin.multiple = original in options
    given = keeping_all.make_parser(context).parse_args(list(arguments))[0]
    for option in options:
        # A list of KEY=VALUE takes one value for each key, and any other list as many as are given.
        if option.multiple and "=" not in (option.metavar or ""):
            continue
        first: dict[str, str] = {}
        for value in given.get(option.name) or ():
            key = value.partition("=")[0].strip() if option.multiple else ""
            if first.setdefault(key, value) != value:
                cause = f"is given twice, as {first[key]!r} and as {value!r}"
                raise InputError(cause, "Keep the one that you mean.", place=option.opts[0])
