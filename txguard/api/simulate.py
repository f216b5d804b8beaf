"""`txguard.simulate`."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property

from guard.compile.floors import fit_floors
from guard.log import Batch
from sim import simulation
from sim.loading import load_traffic
from sim.logs.transmissions import write_transmissions
from sim.traffic.recorded import Playback
from txguard.api import inputs
from txguard.api.arguments import checked
from txguard.api.inputs import DeviceLike, File, Names, Progress
from txguard.api.result import Records, Result, curves_of, finished, records_of
from txguard.view import View
from txguard.views.simulation import view_of


class Simulated(Result):
    def __init__(self, view: View, run: simulation.Simulation, again: Callable[[], list[Batch]]) -> None:
        super().__init__(view)
        self.curves = curves_of(run.guarded.audit)
        self.unguarded_curves = curves_of(run.unguarded.audit)
        self._device, self._again = run.device, again

    @cached_property
    def log(self) -> Records:
        """Every transmission. A run keeps none, so that its memory is flat: the first use repeats it."""
        return records_of(self._device, self._again())


@checked
def simulate(
    device: DeviceLike,
    *,
    traffic: File | None = None,
    radio: str | None = None,
    transmitter: Names = None,
    loop: bool = False,
    duration: str | None = None,
    seed: int = 0,
    backoff: str = "table",
    reset_every: str | None = None,
    log: File | None = None,
    report: File | None = None,
    distance: float | None = None,
    rule: Names = None,
    strict: bool = False,
    progress: Progress = inputs.quietly,
) -> Simulated:
    """Run traffic through the guard, and audit what is sent. By default every radio is saturated."""
    log = inputs.path_of(log)
    inputs.check_outputs([log, inputs.path_of(report)], [inputs.file_of(device), traffic])
    device = fit_floors(inputs.open_device(device, distance, rule))
    device = simulation.with_backoff(device, inputs.backoff_of(backoff))
    asked_us = inputs.duration_us(duration)
    playback = Playback(radio, inputs.joined(transmitter), loop, asked_us)
    loaded = load_traffic(inputs.name_of(traffic), device, inputs.whole(seed, "--seed"), playback)
    duration_us = asked_us or loaded.duration_us
    reset_every_us = inputs.duration_us(reset_every, "--reset-every")

    def again() -> list[Batch]:
        batches: list[Batch] = []
        simulation.simulate(device, loaded, duration_us, reset_every_us, batches.append)
        return batches

    with write_transmissions(log, device) if log else nullcontext() as write:
        run = simulation.simulate(
            device,
            loaded,
            duration_us,
            reset_every_us,
            write,
            lambda stage, us: progress(stage, us, duration_us),
        )
    static_db = simulation.static_backoff_db(device) if backoff == "static" else None
    return finished(Simulated(view_of(run, static_db), run, again), report, strict)
