from guard.log import Batch
from sim.simulation import simulate
from sim.traffic.replay import Replay
from sim.traffic.saturated import Saturated


def logged(device, traffic=None, duration_us=None, **options):
    log = []
    result = simulate(
        device, traffic or Saturated(device), duration_us, log=lambda b: log.extend(b.rows()), **options
    )
    return result, log


def replay(rows):
    return Replay("rows", lambda: [Batch.from_rows(rows[at : at + 2]) for at in range(0, len(rows), 2)])
