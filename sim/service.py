"""The second verdict: whether each radio of a scenario does its job, and what power its link needs."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from guard import Device
from guard.steps import powers_dbm
from sim.engine import Outcome
from sim.link import Link, Setting
from sim.scenario import Scenario
from sim.scenario.flow import Backlog, Flow, Leg, Messages
from sim.traffic.base import Traffic

MAX_STARVED_S = 1

_HEADROOM_DB = 40  # a need is looked for so far above the radio's power


class Service(NamedTuple):
    """Of one radio, by JSON key. The fields with a default are for `sim.advice` to fill."""

    works: bool | None  # None if it had nothing to deliver
    delivered_share: float | None
    needs_dbm: float | None  # None if no power is enough
    why: str | None = None
    floor_fits: bool | None = None  # one as high as `needs_dbm`
    max_load: float | None = None
    max_path_loss_db: float | None = None
    would_help: tuple[str, ...] = ()  # each alone makes the product work


def judge(device: Device, traffic: Traffic, outcome: Outcome) -> dict[str, Service]:
    """By radio. Only a scenario has something to deliver."""
    if not isinstance(traffic, Scenario):
        return {}
    return {
        flow.radio: Service(
            works(flow, outcome),
            outcome.figures[flow.radio]["delivered_share"],
            needs_dbm(device, flow, traffic.seed, outcome.end_us),
        )
        for flow in traffic.flows
    }


def works(flow: Flow, outcome: Outcome) -> bool | None:
    figures = outcome.figures[flow.radio]
    if isinstance(flow.demand, Messages):
        share = figures["delivered_share"]
        return None if share is None else share >= flow.min_delivered
    if not figures["delivered_bytes"]:  # a link that never closes does not even get to starve
        return False if figures["longest_outage_s"] else None
    return outcome.counts[flow.radio].longest_starved_s <= MAX_STARVED_S


def all_work(verdicts: Iterable[bool | None]) -> bool | None:
    """None if nothing had anything to deliver."""
    return min((verdict for verdict in verdicts if verdict is not None), default=None)


def needs_dbm(device: Device, flow: Flow, seed: int, end_us: int) -> float | None:
    """The lowest power at which the link carries the traffic for `min_delivered` of the run, with no guard.

    It is one that the radio can set, unless the radio has too little.
    """
    spans_us: Counter[tuple[int, float]] = Counter()  # by leg and shadowing
    index = 0
    for faded in takewhile(lambda leg: leg.start_us < end_us, flow.faded_legs(seed)):
        index += faded.start_us >= flow.legs[index].end_us
        fade_db = faded.path_loss_db - flow.legs[index].path_loss_db
        spans_us[index, fade_db] += min(faded.end_us, end_us) - faded.start_us
    max_burst_us = device.radios[flow.radio].max_burst_us
    least_dbm = [_least_dbm(flow, leg, max_burst_us) for leg in flow.legs[: index + 1]]
    carried_us = 0
    for power_dbm, index, span_us in sorted(
        (dbm + fade_db, index, span_us)
        for (index, fade_db), span_us in spans_us.items()
        if (dbm := least_dbm[index]) is not None
    ):
        carried_us += span_us
        if carried_us >= flow.min_delivered * end_us:
            enough_dbm = (dbm for dbm in powers_dbm(flow.legs[index].mode) if dbm >= power_dbm - 1e-9)
            return round(min(enough_dbm, default=power_dbm), 6)
    return None


def _least_dbm(flow: Flow, leg: Leg, max_burst_us: int) -> float | None:
    """With no shadowing. A shorter path stands in for more power than the radio has."""
    for headroom_db in range(0, _HEADROOM_DB + 1, 5):
        mode = replace(leg.mode, levels_dbm=())
        link = flow.link(leg._replace(mode=mode, path_loss_db=leg.path_loss_db - headroom_db), max_burst_us)
        for power_dbm, setting in reversed(link.settings.items()):
            if _carries(flow.demand, link, setting):
                return power_dbm + headroom_db
    return None


def _carries(demand: Backlog | Messages, link: Link, setting: Setting) -> bool:
    """Whether the link keeps up with the messages, and gets each through before its deadline."""
    if isinstance(demand, Backlog):
        return True
    bytes_per_us = setting.good_bytes / (link.burst_us + setting.gap_us)
    if demand.gap_us and bytes_per_us < demand.size_bytes / demand.gap_us:
        return False
    message_us = sum(link.times_us(setting.rate, demand.size_bytes)) / (1 - setting.loss)
    return not demand.deadline_us or message_us <= demand.deadline_us
