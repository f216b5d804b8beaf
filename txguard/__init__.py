"""What people use: the functions below, the command line and its pages.

Each function takes a device, as a name, a path or a `guard.Device`, and its command's options as keywords.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from txguard.commands.audit.command import audit
    from txguard.commands.evaluate.command import evaluate
    from txguard.commands.simulate.command import simulate
    from txguard.commands.sweep.command import sweep
    from txguard.commands.tune.command import tune
    from txguard.commands.validate.command import validate
    from txguard.commands.worst_case.command import worst_case

__all__ = ["audit", "evaluate", "simulate", "sweep", "tune", "validate", "worst_case"]


def __getattr__(name: str) -> Any:
    """Every pytest run imports this package for its plugin, so a function is loaded only when it is used."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from txguard.shadows import check_not_hidden

    check_not_hidden(("guard", "sim"))
    return getattr(import_module(f"txguard.commands.{name}.command"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
