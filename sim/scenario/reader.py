"""From a scenario file to a flow for each radio of a device."""

from collections import Counter
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from guard import Device, InputError
from guard.budgets import longest_window_s
from guard.device import DEFAULT, Mode, Radio
from guard.errors import Assumption
from guard.files import bundled
from guard.files.toml import Keys, TomlFile
from guard.units import US_PER_S
from sim.link.rates import LORA_KHZ, LORA_PHYS, PHYS, WIDEST_MHZ, Phy
from sim.scenario.beacons import beacon_of
from sim.scenario.flow import FADING_US, MIN_GAP_US, NEVER_US, Backlog, Flow, Leg, Messages
from sim.scenario.schema import ChangeKeys, FlowKeys, ScenarioKeys
from sim.scenario.traffic import Scenario

ScenarioLike = str | PathLike[str] | Mapping[str, Any]  # a file, a bundled name, or what a file would hold

_QUEUE_KEYS = ("deadline_ms", "queue_messages", "min_delivered")
# By traffic: the keys that it needs, and those that it may have
_KEYS = {
    "saturated": ((), ()),
    "on-off": (("mean_on_s", "on_share"), ("together",)),
    "periodic": (("size_bytes", "period_ms"), _QUEUE_KEYS),
    "poisson": (("size_bytes", "per_s"), _QUEUE_KEYS),
    "file": (("size_bytes",), ("at_s", *_QUEUE_KEYS)),
    "none": ((), ()),
}
_TRAFFIC_KEYS = {key for groups in _KEYS.values() for group in groups for key in group}


def load_scenario(name: ScenarioLike, device: Device, seed: int = 0) -> Scenario:
    """Raises InputError."""
    return parse_scenario(read_scenario_file(name), device, seed)


def read_scenario_file(name: ScenarioLike) -> TomlFile:
    if isinstance(name, Mapping):
        return TomlFile.of(name, "scenario")
    return TomlFile.read(bundled.find("scenarios", name), name)


def parse_scenario(file: TomlFile, device: Device, seed: int = 0) -> Scenario:
    """Reads `file.data`, so a sweep may alter that first. Raises InputError."""
    if "rules" in file.data:
        raise InputError("this is a device file", "Name a scenario, such as bursty.", file.name)
    keys = file.validate(ScenarioKeys)
    for name in keys.radios:
        file.check_known(("radios", name), "radio", name, device.radios)
    sections = [_Section(file, keys, radio) for radio in device.radios.values()]
    sections = [section for section in sections if section.is_active()]
    if not sections:
        fix = f"Add [radios.NAME] for one of {', '.join(device.radios)}, or [every.KIND]."
        raise InputError("no radio of the device has any traffic", fix, file.name)
    for index, change in enumerate(keys.changes):
        _check_change(file, index, change, device, [section.radio.name for section in sections])
    changes = sorted(keys.changes, key=lambda change: change.at_s)
    flows = tuple(section.flow(keys.load, changes) for section in sections)
    spells: dict[str, Backlog | Messages] = {}
    for section, flow in zip(sections, flows, strict=True):
        if spells.setdefault(flow.dice, flow.demand) != flow.demand:
            fix = "Give them the same mean_on_s and on_share."
            raise section.error("together", "radios that are on together have different spells", fix)
    duration_s = keys.duration_s or 2 * longest_window_s(device)
    name = keys.name or Path(file.name).stem
    doubts = (
        *_dead_links(flows, device),
        *_lone_labels(flows),
        *(guess for section in sections for guess in section.guesses()),
    )
    return Scenario(name, flows, seed, round(duration_s * US_PER_S), doubts, file)


class _Section:
    """A radio's own table, laid over that of its kind."""

    def __init__(self, file: TomlFile, scenario: ScenarioKeys, radio: Radio) -> None:
        self.radio = radio
        self._file = file
        shared: FlowKeys = getattr(scenario.every, radio.kind) or FlowKeys()
        own = scenario.radios.get(radio.name, FlowKeys())
        self._is_listed = radio.name in scenario.radios
        self._own = own.model_fields_set
        # Other traffic starts afresh, and keeps only the link.
        self._shared = shared.model_fields_set
        if shared.traffic and own.traffic not in (None, shared.traffic):
            self._shared = self._shared - _TRAFFIC_KEYS
        given = {key: getattr(shared, key) for key in self._shared}
        given |= {key: getattr(own, key) for key in self._own}
        self._keys = FlowKeys(fading_db=scenario.fading_db, fading_s=scenario.fading_s).model_copy(
            update=given
        )

    def is_active(self) -> bool:
        is_silent = self._keys.traffic == "none" and not self._keys.beacon_ms
        return bool(self._is_listed or self._shared) and not is_silent

    def error(self, key: str, cause: str, fix: str) -> InputError:
        return self._file.error(self._place(key), cause, fix)

    def flow(self, load: float, changes: list[ChangeKeys]) -> Flow:
        keys, radio = self._keys, self.radio
        self._check_traffic()
        phy = PHYS[radio.kind][0] if keys.phy is None else keys.phy
        self._file.check_known(self._place("phy"), f"{radio.kind} PHY", phy, PHYS[radio.kind])
        if (keys.width_mhz or 20) > WIDEST_MHZ.get(phy, 20):
            raise self.error("width_mhz", f"{phy} has no {keys.width_mhz} MHz channel", "Lower or remove it.")
        if keys.streams > 1 and phy not in WIDEST_MHZ:
            raise self.error("streams", f"{phy} has one stream", "Remove it.")
        for key in sorted((self._own | self._shared) & {"sf", "bandwidth_khz", "coding_rate"}):
            if phy not in LORA_PHYS:
                what = "spreading factor" if key == "sf" else key
                raise self.error(key, f"{phy} has no {what}", "Remove it, or use lora or lorawan.")
        if keys.mode is not None:
            self._file.check_known(self._place("mode"), f"mode of {radio.name}", keys.mode, radio.modes)
        dice = f"together {keys.together}" if keys.together else f"radio {radio.name}"
        flow = Flow(
            radio=radio.name,
            demand=self._demand(load),
            dice=dice,
            inbound=keys.direction == "receive",
            legs=tuple(self._legs(phy, changes)),
            fading_db=keys.fading_db,
            fading_us=round(keys.fading_s * US_PER_S) if keys.fading_s else FADING_US,
            beacon_us=round(keys.beacon_ms * 1000) if keys.beacon_ms else None,
            sensitivity_db=keys.sensitivity_db,
            min_delivered=keys.min_delivered,
        )
        airtime_us = max(beacon_of(leg.phy)[1] for leg in flow.legs)
        if flow.beacon_us and airtime_us > min(flow.beacon_us // 2, radio.max_burst_us):
            cause = (
                f"a beacon takes {airtime_us / 1000:g} ms, which is over max_burst_ms or half of beacon_ms"
            )
            raise self.error("beacon_ms", cause, "Raise that, or remove the beacons.")
        return flow

    def guesses(self) -> Iterator[Assumption]:
        if self.radio.kind == "srd" and self._keys.phy is None:
            yield Assumption(
                f"{self.radio.name}: no phy is given, so packets are bare LoRa. "
                'For LoRaWAN, which adds 13 bytes to each, write phy = "lorawan"'
            )

    def _place(self, key: str) -> Keys:
        is_own = key in self._own or (self._is_listed and key not in self._shared)
        return ("radios", self.radio.name, key) if is_own else ("every", self.radio.kind, key)

    def _check_traffic(self) -> None:
        traffic = self._keys.traffic
        if traffic is None:
            raise self.error("traffic", "is missing", f"Add one of: {', '.join(_KEYS)}.")
        needed, optional = _KEYS[traffic]
        for key in sorted((self._own | self._shared) & _TRAFFIC_KEYS - {*needed, *optional}):
            users = " or ".join(name for name, groups in _KEYS.items() if key in groups[0] + groups[1])
            raise self.error(key, f"{traffic} traffic has no such key", f"Remove it, or use {users} traffic.")
        for key in (*needed, "path_loss_db"):
            if getattr(self._keys, key) is None:
                raise self.error(key, "is missing", f"Add it: {traffic} traffic needs it.")

    def _demand(self, load: float) -> Backlog | Messages:
        keys = self._keys
        if keys.traffic == "none":
            return Backlog(on_share=0)
        if keys.mean_on_s and keys.on_share:
            return Backlog(keys.mean_on_s * US_PER_S, min(keys.on_share * load, 1))
        if keys.size_bytes is None:
            return Backlog()
        deadline_us = round(keys.deadline_ms * 1000) if keys.deadline_ms else None
        if keys.traffic == "file":
            at_us = tuple(sorted(round(at_s * US_PER_S) for at_s in keys.at_s))
            return Messages(max(round(keys.size_bytes * load), 1), deadline_us, keys.queue_messages, at_us)
        gap_us = (1000 * keys.period_ms if keys.period_ms else US_PER_S / (keys.per_s or 1)) / load
        if gap_us < MIN_GAP_US:
            cause = f"at load {load:g}, messages come less than {MIN_GAP_US} us apart"
            raise self.error("period_ms" if keys.period_ms else "per_s", cause, "Use saturated traffic.")
        return Messages(keys.size_bytes, deadline_us, keys.queue_messages, (), gap_us, bool(keys.per_s))

    def _legs(self, phy: str, changes: list[ChangeKeys]) -> Iterator[Leg]:
        keys, modes = self._keys, self.radio.modes
        mode = modes[keys.mode] if keys.mode else self.radio.first_mode
        leg = Leg(0, NEVER_US, DEFAULT, mode, keys.path_loss_db or 0, self._phy(phy, mode))
        for change in changes:
            new = leg._replace(state=change.state or leg.state)
            if change.radio == self.radio.name:
                mode = modes[change.mode or leg.mode.name]
                loss_db = leg.path_loss_db if change.path_loss_db is None else change.path_loss_db
                new = new._replace(mode=mode, path_loss_db=loss_db, phy=self._phy(phy, mode))
            if new != leg:
                at_us = round(change.at_s * US_PER_S)
                if at_us > leg.start_us:
                    yield leg._replace(end_us=at_us)
                leg = new._replace(start_us=at_us)
        yield leg

    def _phy(self, name: str, mode: Mode) -> Phy:
        keys = self._keys
        if keys.bandwidth_khz and mode.bandwidth_khz and keys.bandwidth_khz > mode.bandwidth_khz:
            cause = f"{mode.key} is only {mode.bandwidth_khz:g} kHz wide"
            raise self.error("bandwidth_khz", cause, "Lower it, or widen the mode in the device file.")
        # A mode's width may be that of its channel. LoRa then takes the widest of its own that fits.
        fitting_khz = [khz for khz in LORA_KHZ if khz <= 1.01 * (mode.bandwidth_khz or 125)]
        bandwidth_khz = keys.bandwidth_khz or max(fitting_khz, default=LORA_KHZ[0])
        width_mhz = keys.width_mhz or min(20 if mode.band_mhz[0] < 3000 else 80, WIDEST_MHZ.get(name, 20))
        coding_rate = int(str(keys.coding_rate).removeprefix("4/"))
        return Phy(name, width_mhz, keys.streams, keys.sf, bandwidth_khz, coding_rate)


def _check_change(file: TomlFile, index: int, change: ChangeKeys, device: Device, active: list[str]) -> None:
    place = ("changes", index)
    if change.state is not None:
        file.check_known((*place, "state"), "state", change.state, device.states)
    of_radio = change.mode is not None or change.path_loss_db is not None
    if not of_radio and (change.state is None or change.radio is not None):
        raise file.error(
            place, "changes nothing of a radio", "Give a radio its mode or path_loss_db, or set state alone."
        )
    if not of_radio:
        return
    if change.radio is None:
        raise file.error((*place, "radio"), "is missing", "Name the radio whose mode or path loss changes.")
    file.check_known((*place, "radio"), "radio", change.radio, device.radios)
    if change.radio not in active:
        raise file.error((*place, "radio"), f"{change.radio} has no traffic", "Give it some, or remove this.")
    if change.mode is not None:
        modes = device.radios[change.radio].modes
        file.check_known((*place, "mode"), f"mode of {change.radio}", change.mode, modes)


def _lone_labels(flows: tuple[Flow, ...]) -> Iterator[Assumption]:
    """A label that is mistyped parts radios that should be on together, which lowers the peak."""
    labelled = [flow for flow in flows if flow.dice.startswith("together ")]
    counts = Counter(flow.dice for flow in labelled)
    for flow in (flow for flow in labelled if counts[flow.dice] == 1 < len(labelled)):
        yield Assumption(f"{flow.radio}: no other radio has its `together` label, so its spells are its own")


def _dead_links(flows: tuple[Flow, ...], device: Device) -> Iterator[str]:
    for flow in flows:
        max_burst_us = device.radios[flow.radio].max_burst_us
        if leg := next((leg for leg in flow.legs if not flow.link(leg, max_burst_us).settings), None):
            yield (
                f"{flow.radio}: from {leg.start_us / US_PER_S:g} s nothing is sent, as even at full power "
                f"no rate crosses {leg.path_loss_db:g} dB of path loss within max_burst_ms"
            )
