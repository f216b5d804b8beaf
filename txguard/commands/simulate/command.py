"""`txguard simulate`."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated

from guard.compile.floors import fit_floors
from guard.errors import FROM_STUBS
from guard.log import Batch
from sim import simulation
from sim.advice import advised
from sim.loading import load_traffic
from sim.logs.transmissions import write_transmissions
from sim.scenario.reader import ScenarioLike
from txguard.commands.shared import inputs, options
from txguard.commands.shared.declare import Option, command
from txguard.commands.shared.result import Audited, curves_of, finished, records_of
from txguard.commands.shared.service import with_service
from txguard.commands.simulate.view import view_of
from txguard.render.view import View


class Simulated(Audited):
    def __init__(self, view: View, run: simulation.Simulation, again: Callable[[], list[Batch]]) -> None:
        super().__init__(view, run.guarded.audit, lambda: records_of(run.device, again()))
        self.unguarded_curves = curves_of(run.unguarded.audit)


@command
def simulate(
    device: options.DeviceName,
    *,
    traffic: Annotated[
        ScenarioLike | None, Option("A scenario, transmission file, capture or uplinks.", "T")
    ] = None,
    recording: options.Recording,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    backoff: Annotated[
        simulation.Backoff, Option("The device's tables, none, or one cap at which 100% duty complies.")
    ] = "table",
    reset_every: Annotated[
        str | float | None, Option("Reset the device this often, keeping only its store.", "D")
    ] = None,
    log: options.Log = None,
    report: options.Report = None,
    distance: options.Distance = None,
    rule: options.Rules = (),
    strict: options.Strict = False,
    must_work: options.MustWork = False,
    progress: inputs.Progress = inputs.quietly,
) -> Simulated:
    """Run traffic through the guard, and audit what is sent.

    By default every radio is saturated for twice the longest window.
    """
    inputs.check_outputs([log, report], [inputs.file_of(device), traffic])
    device = fit_floors(inputs.open_device(device, distance, rule))
    device = simulation.with_backoff(device, backoff)
    asked_us = inputs.duration_us(duration)
    playback = recording.playback(asked_us)
    loaded = load_traffic(traffic, device, seed, playback)
    duration_us = asked_us or loaded.duration_us
    reset_every_us = inputs.duration_us(reset_every, "--reset-every")

    def again() -> list[Batch]:
        batches: list[Batch] = []
        simulation.simulate(device, loaded, duration_us, reset_every_us, batches.append)
        return batches

    marks = [FROM_STUBS] * (FROM_STUBS in loaded.warnings())
    with write_transmissions(log, device, marks) if log else nullcontext() as write:
        run = simulation.simulate(
            device,
            loaded,
            duration_us,
            reset_every_us,
            write,
            lambda stage, us: progress(stage, us, duration_us),
        )
    outcome = run.guarded.outcome
    services = advised(device, loaded, outcome, reset_every_us)
    view = view_of(run, simulation.static_backoff_db(device) if backoff == "static" else None)
    view = with_service(view, device, outcome.counts, services, must_work)
    return finished(Simulated(view, run, again), report, strict)
