"""What the functions return."""

import html
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from guard import Device
from guard.audit import AuditResult
from guard.audit.result import Floats
from guard.log import Batch
from guard.units import US_PER_S
from txguard.commands.shared import repeats
from txguard.commands.shared.inputs import File
from txguard.render import terminal
from txguard.render.page import as_html, write_page
from txguard.render.view import View

Records = NDArray[np.void]


class Curve(NamedTuple):
    """A rule's rolling exposure as a share of its limit: the peak of each step of time."""

    time_s: Floats  # when each step starts
    ratio: Floats


class Result:
    """Prints as the command's summary, and shows itself in a notebook as the command's page."""

    def __init__(self, view: View, status: int | None = None) -> None:
        self.view, self._status = view, status

    @property
    def status(self) -> int:
        """The command's exit status."""
        return self.view.status if self._status is None else self._status

    @property
    def compliant(self) -> bool:
        return bool(self.view.verdict and self.view.verdict.compliant)

    @property
    def conclusive(self) -> bool:
        return self.view.conclusive

    @property
    def works(self) -> bool | None:
        """Whether the product does its job. None if it had nothing to deliver."""
        return self.view.figures.get("works")

    @property
    def assumptions(self) -> list[str]:
        return self.view.assumptions

    @property
    def peak(self) -> float | None:
        """The highest share of any limit, where 1 is the limit. For `evaluate`, the highest ratio."""
        found = self.view.figures
        parts = [*found.get("rules", {}).values(), *found.get("cases", {}).values(), *found.get("runs", ())]
        parts = [part["measured"] for part in parts if "measured" in part] or parts
        tuned = found.get("peaks", {}).get("tuned")
        peaks = [tuned, *(part.get("peak", part.get("ratio")) for part in parts)]
        return max((peak for peak in peaks if peak is not None), default=None)

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        return self.view.to_dict()

    def write_report(self, path: File) -> None:
        """Write the command's page."""
        write_page(Path(path), self.view)

    def __repr__(self) -> str:
        return terminal.as_text(self.view).rstrip("\n")

    def _repr_html_(self) -> str:
        # In a frame, the page's styles leave the notebook's alone.
        page, style = html.escape(as_html(self.view)), "width: 100%; height: 44rem; border: 0"
        return f'<iframe sandbox title="txguard" style="{style}" srcdoc="{page}"></iframe>'


class Audited(Result):
    """Of something that was sent."""

    def __init__(self, view: View, found: AuditResult, read: Callable[[], Records]) -> None:
        super().__init__(view)
        self.curves, self._read = curves_of(found), read

    @cached_property
    def log(self) -> Records:
        """The transmissions, or a meter's `time_s` and `power_mw`. A simulation is repeated for them."""
        return self._read()


AnyResult = TypeVar("AnyResult", bound=Result)


def finished(result: AnyResult, report: File | None, strict: bool) -> AnyResult:
    """The result under `strict`, once its page is written, if one was asked for."""
    result.view = result.view.with_warnings(repeats.assumptions.get()).held_to(strict)
    if report is not None:
        result.write_report(report)
    return result


def curves_of(audit: AuditResult) -> dict[str, Curve]:
    return {name: Curve(audit.bin_starts_s, worst.total) for name, worst in audit.rules.items()}


def as_records(columns: dict[str, NDArray[Any]]) -> Records:
    count = len(next(iter(columns.values())))
    records = np.empty(count, [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        records[name] = column
    return records


def records_of(device: Device, batches: Iterable[Batch]) -> Records:
    """A structured array with the columns of a transmission file."""
    log = Batch(*map(np.concatenate, zip(Batch.from_rows([]), *batches, strict=True)))
    return as_records(
        {
            "time_s": log.start_us / US_PER_S,
            "radio": np.array([mode.radio for mode in device.modes])[log.mode],
            "mode": np.array([mode.name for mode in device.modes])[log.mode],
            "power_dbm": log.power_dbm,
            "duration_s": log.duration_us / US_PER_S,
            "state": np.array(list(device.states))[log.state],
        }
    )
