"""What people use: the functions below, the command line and its pages.

Each function takes a device, as a name, a path or a `guard.Device`, and its command's options as keywords.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from txguard.api.audit import audit
    from txguard.api.evaluate import evaluate
    from txguard.api.simulate import simulate
    from txguard.api.sweep import sweep
    from txguard.api.tune import tune
    from txguard.api.validate import validate
    from txguard.api.worst_case import worst_case

__all__ = ["audit", "evaluate", "simulate", "sweep", "tune", "validate", "worst_case"]


def __getattr__(name: str) -> Any:
    """Every pytest run imports this package for its plugin, so a function is loaded only when it is used."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from txguard.shadows import check_not_hidden

    check_not_hidden(("guard", "sim"))
    return getattr(import_module(f"txguard.api.{name}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
