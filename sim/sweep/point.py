"""One run of a sweep. It carries its files with it, as a worker may be on another machine."""

from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from guard import Device, InputError
from guard.compile.floors import fit_floors
from guard.errors import Assumption
from guard.files.device_file import parse_device
from guard.files.toml import TomlFile
from guard.rules.base import Unproven
from sim.scenario import Scenario, parse_scenario
from sim.service import all_work, judge
from sim.simulation import Backoff, audited_run, run_warnings, with_backoff
from sim.traffic.base import Traffic
from sim.traffic.recorded import Playback, load_recording
from sim.traffic.saturated import Saturated

Figures = dict[str, float | None]  # by column

# The kinds of warning, gravest first. A journal knows them by their names.
WARNINGS: dict[str, type[str]] = {"unproven": Unproven, "assumption": Assumption, "warning": str}

_TOTALS = ("airtime_s", "delivered_bytes", "throughput_mbps")


class Settings(NamedTuple):
    """What all runs share, beside the files."""

    duration_us: int | None = None
    backoff: Backoff = "table"
    distance_cm: float | None = None
    rules: tuple[str, ...] = ()
    playback: Playback = Playback()


class Recording(NamedTuple):
    name: str
    content: bytes


class Measured(NamedTuple):
    figures: Figures
    warnings: list[str]


@dataclass(frozen=True)
class Point:
    device: TomlFile
    traffic: TomlFile | Recording | None
    seed: int
    settings: Settings
    is_swept: bool = False  # whether the device is, and not only the scenario

    def parse(self) -> tuple[Device, Scenario | None]:
        """Raises InputError."""
        device = parse_device(self.device, distance_cm=self.settings.distance_cm, rules=self.settings.rules)
        device = with_backoff(
            fit_floors(device, "the swept values" if self.is_swept else None), self.settings.backoff
        )
        if isinstance(self.traffic, TomlFile):
            return device, parse_scenario(self.traffic, device, self.seed)
        return device, None


def kind_of(warning: str) -> str:
    return next(name for name, kind in WARNINGS.items() if isinstance(warning, kind))


def measure(point: Point) -> Measured:
    device, scenario = point.parse()
    if not isinstance(point.traffic, Recording):
        return _run(device, scenario or Saturated(device), point.settings.duration_us)
    with TemporaryDirectory() as folder:
        copy = Path(folder, "traffic" + Path(point.traffic.name).suffix)
        copy.write_bytes(point.traffic.content)
        try:
            traffic = load_recording(str(copy), device, point.settings.playback)
            return _run(device, traffic, point.settings.duration_us)
        except InputError as error:
            file = point.traffic.name if error.file == str(copy) else error.file
            raise InputError(error.cause, error.fix, file, error.place) from None


def _run(device: Device, traffic: Traffic, duration_us: int | None) -> Measured:
    run = audited_run(device, None, traffic, duration_us or traffic.duration_us)
    audit, outcome = run.audit, run.outcome
    radios: dict[str, Figures] = {
        name: {key: value for key, value in asdict(count).items() if isinstance(value, int)}
        | {"airtime_s": audit.airtime_s[name], **outcome.figures.get(name, {})}
        for name, count in outcome.counts.items()
    }
    services = judge(device, traffic, outcome)
    for name, service in services.items():
        radios[name] |= {"works": service.works, "needs_dbm": service.needs_dbm}
    figures: Figures = {"compliant": audit.compliant, "peak": float(audit.peak)}
    for key in _TOTALS:
        if parts := [part for of_radio in radios.values() if (part := of_radio.get(key)) is not None]:
            figures[key] = sum(parts)
    figures |= {f"rules.{name}.peak": float(worst.peak) for name, worst in audit.rules.items()}
    figures |= {f"radios.{name}.{key}": value for name, own in radios.items() for key, value in own.items()}
    figures["works"] = all_work(service.works for service in services.values())
    return Measured(figures, run_warnings(device, traffic, outcome))
