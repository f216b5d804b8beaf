"""`guard`, `sim` and `hil` are common names: notice when a user's own module hides one of ours."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("guard", "sim", "hil")


class HiddenError(ImportError):
    """Importing one of our packages would give somebody else's module."""


def check_not_hidden(packages: tuple[str, ...] = PACKAGES) -> None:
    """Raise an ImportError that names the module in the way. Runs none of that module's code."""
    for name in packages:
        found = _place(name)
        ours = Path(__file__).parent.parent / name
        if found is not None and found.resolve() != ours.resolve():
            raise HiddenError(
                f"{found} hides txguard's own package `{name}`: "
                "rename it, or run from a folder where Python does not find it first",
                name=name,
                path=str(found),
            )


def _place(name: str) -> Path | None:
    """The folder or file that `import name` gives."""
    try:
        spec = find_spec(name)
    except ValueError:  # in sys.modules without a spec, as a mock is
        return Path(getattr(sys.modules[name], "__file__", None) or f"sys.modules[{name!r}]")
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return None if place is None else Path(place)
