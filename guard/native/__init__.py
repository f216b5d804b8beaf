"""The shipped C as an optional extension, which runs under `Guard` where it was built."""

import importlib
import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType

from guard.device import Device
from guard.errors import InputError
from guard.files.bundled import FIRMWARE
from guard.native.build import source_hash
from guard.native.layout import Layout
from guard.native.limits import check_fits
from guard.native.python import Core
from guard.policy.constants import Constants


def core_maker(device: Device, constants: Constants) -> Callable[[], Core]:
    """Makes cores for the device: the C's if that can hold it, or else Python's. Both decide the same."""
    if _extension()[0] is not None:
        try:
            check_fits(device, constants)
        except InputError:
            pass
        else:
            return _NativeMaker(constants)
    return partial(Core, constants)


def describe() -> str:
    """Which core runs, and if it is Python's, why."""
    module, why_not = _extension()
    return "C core" if module else f"Python core: {why_not}"


class _NativeMaker:
    """The extension's Core has the methods of Python's. It keeps its maker, to be copied and pickled."""

    def __init__(self, constants: Constants) -> None:
        module, why_not = _extension()
        if module is None:
            raise RuntimeError(f"a guard that ran on the C core cannot be restored, as {why_not}")
        layout = Layout(constants)
        self._constants, self._core = constants, module.Core
        self._tables = module.build_tables(layout.arrays, layout.tables)

    def __call__(self) -> Core:
        core: Core = self._core(self._tables, self)
        return core

    def __reduce__(self) -> tuple[object, ...]:
        return _NativeMaker, (self._constants,)

    def __deepcopy__(self, memo: object) -> "_NativeMaker":
        return self


@cache
def _extension() -> tuple[ModuleType | None, str]:
    if os.environ.get("TXGUARD_CORE", "").lower() == "python":
        return None, "TXGUARD_CORE asks for it"
    try:
        module = importlib.import_module("guard.native._txguard")
    except ImportError:
        return None, "the C extension was not built"
    if source_hash(FIRMWARE) != module.SOURCE_HASH:
        why_not = "the C extension is older than its sources"
        warnings.warn(
            f"{why_not}, so the Python core runs. Rebuild it: python guard/native/build.py", stacklevel=1
        )
        return None, why_not
    return module, ""
