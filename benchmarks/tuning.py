"""`txguard tune` for the gateway: its time on two cores, and its tables at conditions that it never saw."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.timing import show
from guard import load_device
from sim.parallel import open_pool
from sim.scenario import load_scenario
from sim.tuning import Spread, parse_objective
from sim.tuning.judge import by_condition
from sim.tuning.model import build_model
from sim.tuning.policy import with_caps
from sim.tuning.static import best_caps, curves_of
from sim.tuning.work import Work, figures_of

# The tuner searches loads of 0.4, 1, 2 and 4, at every second dB from -6 to 6.
LOADS = (0.6, 1.5, 3)
LOSSES_DB = (-5, -1, 1, 5)
FIRST_SEED = 7000


def tune(out):
    """The JSON, the wall time, and the CPU time of the command and its workers."""
    arguments = ["gateway", "--traffic", "bursty", "--out", str(out), "--jobs", "2", "--json"]
    before, started = os.times(), time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "txguard", "tune", *arguments], capture_output=True, check=True
    )
    wall_s, after = time.perf_counter() - started, os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return json.loads(done.stdout), wall_s, cpu_s


def unseen(device, written, loads):
    """The scenario at these loads, between the path losses that are searched, each on a fresh seed."""
    cells = [cell for cell in Spread(5, loads).conditions(device, written, 11) if cell.loss_db in LOSSES_DB]
    return [replace(cell.scenario, seed=seed) for seed, cell in enumerate(cells, FIRST_SEED)]


def between(tuned):
    """Bytes delivered by the tuned tables, the guard alone and static caps, each cell on its own seed.

    The caps are the best for that very run, and count even where they lose a link.
    """
    alone = load_device("gateway")
    written = load_scenario("bursty", alone)
    scenarios = unseen(alone, written, LOADS)
    objective = parse_objective(written)
    curves = curves_of(build_model(alone, scenarios), objective, by_condition(range(len(scenarios))))
    groups = [
        [
            (device, scenario)
            for device in (tuned, alone, with_caps(alone, best_caps(alone, scenario, own).steps))
        ]
        for scenario, own in zip(scenarios, curves, strict=True)
    ]
    with open_pool() as pool:
        runs = [Work(pool, lambda *_: None).simulate("", group) for group in groups]
    return [objective.score(figures_of(own)).tolist() for own in runs]


def run():
    with tempfile.TemporaryDirectory() as folder:
        found, wall_s, cpu_s = tune(Path(folder, "tuned.toml"))
        scores = between(load_device(Path(folder, "tuned.toml")))
    return {
        "tune gateway on bursty, seconds on two cores (target under 180)": wall_s,
        "  seconds of CPU": cpu_s,
        "  as written, tuned over the bound": found["held_out"]["tuned"] / found["held_out"]["bound"],
        "  its own cells: the worst over the better baseline": found["worst"]["ratio"],
        **{
            f"  its own cells: the {name}'s gain, {key}": gain
            for name in ("guard", "table")
            for key, gain in found["gains"][name].items()
        },
        "between the conditions searched, the worst cell over the better baseline (target 0.95 or more)": min(
            tuned / max(baselines) for tuned, *baselines in scores
        ),
        "  mean over the guard alone (target 1.10 or more)": statistics.fmean(t / a for t, a, _ in scores),
        "  mean over static caps": statistics.fmean(t / s for t, _, s in scores),
    }


if __name__ == "__main__":
    show(run())
