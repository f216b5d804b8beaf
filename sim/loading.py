"""From a `--traffic` argument to traffic."""

from collections.abc import Mapping
from os import fspath
from pathlib import Path

from guard import Device
from guard.files import bundled
from sim.scenario.reader import ScenarioLike, load_scenario
from sim.traffic.base import Traffic
from sim.traffic.recorded import Playback, load_recording
from sim.traffic.saturated import Saturated
from sim.traffic.schedule import is_schedule, read_schedule


def load_traffic(
    name: ScenarioLike | None, device: Device, seed: int = 0, playback: Playback | None = None
) -> Traffic:
    """With no name, every radio is saturated. `playback` is for captures and transmission files."""
    if playback and (name is None or is_scenario(name)):
        playback.refuse("--radio", "--transmitter", "--loop")
    if name is None:
        return Saturated(device)
    if isinstance(name, Mapping) or is_scenario(name):
        return load_scenario(name, device, seed)
    name = fspath(name)
    if is_schedule(Path(name)):
        (playback or Playback()).refuse("--radio", "--transmitter", "--loop")
        return read_schedule(name, device)
    return load_recording(name, device, playback or Playback())


def is_scenario(name: ScenarioLike) -> bool:
    """A bare word that names no file counts too, so that its error suggests a bundled scenario."""
    if isinstance(name, Mapping):
        return True
    path = Path(name)
    is_bare = name in bundled.bundled_names("scenarios") or not (path.suffix or path.exists())
    return path.suffix.lower() == ".toml" or (is_bare and not path.is_file())
