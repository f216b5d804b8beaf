"""An option that is given twice must not lose its first value in silence, as it would by default."""

import sys
from copy import copy
from typing import Any

from typer.core import TyperGroup, TyperOption

from guard import InputError

_ONE_FOR_EACH_KEY = ("--band", "--fault", "--meter", "--port", "--require", "--weight")
# These say only how much work is done. A script may override its own default, and gets a warning.
_LAST_COUNTS = ("--duration", "--held-out", "--jobs", "--requests", "--rounds", "--seeds")


class Commands(TyperGroup):
    """Checks the arguments of each command in the group before that command reads them."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not isinstance(command, TyperGroup) and "--help" not in rest:
            _check_repeats(command, command.context_class(command, parent=ctx, info_name=name), rest)
        return name, command, rest


def _check_repeats(command: Any, context: Any, arguments: list[str]) -> None:
    options = [each for each in command.params if isinstance(each, TyperOption) and not each.is_flag]
    keeping_all = copy(command)
    keeping_all.params = [copy(each) for each in command.params]
    for original, twin in zip(command.params, keeping_all.params, strict=True):
        twin.multiple = original in options
    given = keeping_all.make_parser(context).parse_args(list(arguments))[0]
    for option in options:
        flag = option.opts[0]
        if option.multiple and flag not in _ONE_FOR_EACH_KEY:
            continue
        first: dict[str, str] = {}
        for value in given.get(option.name) or ():
            has_key = option.multiple and ("=" in value or flag == "--fault")
            key = value.partition("=")[0].strip() if has_key else ""
            if first.setdefault(key, value) == value:
                continue
            cause = f"is given twice, as {first[key]!r} and as {value!r}"
            if flag not in _LAST_COUNTS:
                raise InputError(cause, "Keep the one that you mean.", place=flag)
            print(f"Warning: {flag} {cause}. The last one counts.", file=sys.stderr)
