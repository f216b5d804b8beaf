"""The command line, made from the commands' signatures. A command is imported only when it is named."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from importlib import import_module
from inspect import Parameter
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from typer.core import TyperCommand, TyperGroup

from guard.errors import Assumption
from txguard.commands.shared import options, repeats
from txguard.commands.shared.declare import flag_of, option_of, types_of
from txguard.render import terminal
from txguard.render.text import plain

# Each is the function NAME of txguard/commands/NAME/command.py. The folder's docstring is its line in --help.
COMMANDS = (
    *("simulate", "audit", "evaluate", "worst-case", "validate", "tune", "sweep", "export", "conform"),
    *("hil", "stub", "ports", "devices", "rules", "import table", "import capture", "import uplinks"),
)
_PLAIN: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
}
_JSON = Parameter("json", Parameter.KEYWORD_ONLY, default=False, annotation=options.Json)


class _Commands(TyperGroup):
    """Lists each command by its summary alone, and makes the one that is named."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._folders, groups = {}, self.commands
        for words in COMMANDS:
            group, _, name = words.rpartition(" ")
            if group == (self.name or ""):
                self._folders[name] = words.replace(" ", "_").replace("-", "_")
        self.commands = {
            name: TyperCommand(name, help=import_module(f"txguard.commands.{folder}").__doc__)
            for name, folder in self._folders.items()
        }
        self.commands.update(groups)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if folder := self._folders.get(name or ""):
            single = typer.Typer(**_PLAIN)
            single.command(name)(
                _callback(getattr(import_module(f"txguard.commands.{folder}.command"), folder))
            )
            command = typer.main.get_command(single)
        return name, command, rest


def _callback(function: Callable[..., Any]) -> Callable[..., None]:
    """The function as typer wants it. It returns a `Result` to show, or else only an exit status."""
    declared = inspect.signature(function).parameters
    parameters = {
        name: each
        for name, each in {**declared, "json": _JSON}.items()
        if (option := option_of(each)) and option.also != name
    }

    def callback(**given: Any) -> None:
        arguments, assumptions = _arguments(parameters, given)
        if "json" not in declared:
            del arguments["json"]
        progress = declared.get("progress")
        token = repeats.assumptions.set(assumptions)
        try:
            with (
                terminal.progress(progress.annotation == options.Steps)
                if progress
                else nullcontext() as update
            ):
                result = function(**arguments, **({"progress": update} if progress else {}))
        except KeyboardInterrupt as stop:
            for note in getattr(stop, "__notes__", ()):
                terminal.error(note)
            raise
        finally:
            repeats.assumptions.reset(token)
        if isinstance(result, int):
            raise typer.Exit(result)
        terminal.show(result.view.with_warnings(assumptions), given["json"])
        raise typer.Exit(result.status)

    callback.__doc__ = function.__doc__
    callback.__signature__ = inspect.Signature(list(map(_for_typer, parameters.values())))  # type: ignore[attr-defined]
    return callback


def _arguments(
    parameters: Mapping[str, Parameter], given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Assumption]]:
    """Those that were given, and what is assumed of any that was given twice."""
    arguments, assumptions = {}, []
    for name, value in given.items():
        parameter, option = parameters[name], option_of(parameters[name])
        is_repeated = get_origin(types_of(parameter.annotation)[0]) is Sequence
        if option and isinstance(value, list) and (option.key or not is_repeated):
            for warning in repeats.warnings(flag_of(parameter), option, value):
                print(f"Warning: {plain(warning)}.", file=sys.stderr)
                if isinstance(warning, Assumption):
                    assumptions.append(warning)
            value = list(repeats.last_values(option, value).values()) if is_repeated else value[-1]
        if value is not None:
            arguments[name] = value
    return arguments, assumptions


def _for_typer(parameter: Parameter) -> Parameter:
    """Every option with a value is a list, so that none of its values is lost."""
    option, first, default = option_of(parameter), types_of(parameter.annotation)[0], parameter.default
    assert option
    metavar = option.metavar or ("|".join(get_args(first)) if get_origin(first) is Literal else None)
    text = option.help + (f" Default: {default}." if default and default is not Parameter.empty else "")
    declare: Any = typer.Option
    kind: Any = bool if first is bool else list[first if first in (int, float) else str]  # type: ignore[misc]
    names = [flag_of(parameter.replace(name=name)) for name in (parameter.name, option.also) if name]
    if parameter.kind is not parameter.KEYWORD_ONLY:
        declare, kind, names = typer.Argument, str, []
    absent = ... if option.required or default is Parameter.empty else False if first is bool else None
    declared = declare(absent, *names, metavar=metavar, help=text)
    return parameter.replace(annotation=kind, default=declared)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from guard import native

        terminal.say(f"txguard {version('txguard')} ({native.describe()})")
        raise typer.Exit


app = typer.Typer(cls=_Commands, no_args_is_help=True, **_PLAIN)
app.add_typer(
    typer.Typer(cls=_Commands, no_args_is_help=True, help="Turn your files into txguard's.", **_PLAIN),
    name="import",
)


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Print the version, and which core runs."),
    ] = False,
) -> None:
    """Hold a device's radios inside rolling RF-exposure limits.

    Exit status: 0 within limits, 1 a limit exceeded or a test failed, 2 bad input, 3 a hardware link fault,
    4 txguard itself failed.
    """
