"""The released names of the power-table importer, which lives in `txguard.powertable`.

They are looked up on first use, so that importing `guard` never loads the layer above it.
"""

from importlib import import_module
from typing import Any

__all__ = ["Imported", "Options", "import_table"]  # noqa: F822


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module("txguard.powertable"), name)
