"""A scenario, fitted to a device and a seed."""

from dataclasses import dataclass, field
from itertools import chain

from guard import Device
from guard.files.toml import TomlFile
from sim.gate import Gate
from sim.scenario.beacons import BeaconSource
from sim.scenario.flow import Backlog, Flow
from sim.scenario.sources import BacklogSource, MessageSource
from sim.traffic.base import Source, Traffic


@dataclass
class Scenario(Traffic):
    """`dataclasses.replace` gives it another seed or duration."""

    name: str
    flows: tuple[Flow, ...]
    seed: int
    duration_us: int = field()
    doubts: tuple[str, ...] = ()
    file: TomlFile | None = field(default=None, compare=False, repr=False)  # that it was read from

    def sources(self, device: Device, gate: Gate) -> dict[str, Source]:
        def source(flow: Flow) -> Source:
            radio = device.radios[flow.radio]
            data: Source
            if isinstance(flow.demand, Backlog):
                data = BacklogSource(flow, flow.demand, self.seed, gate, device)
            else:
                data = MessageSource(flow, flow.demand, self.seed, gate, device)
            return BeaconSource(data, flow, flow.beacon_us, self.seed, radio) if flow.beacon_us else data

        return {flow.radio: source(flow) for flow in self.flows}

    def modes_used(self, device: Device) -> list[tuple[str, str]]:
        return list(dict.fromkeys((flow.radio, leg.mode.name) for flow in self.flows for leg in flow.legs))

    def state_changes(self) -> list[tuple[int, str]]:
        return [(leg.start_us, leg.state) for leg in self.flows[0].legs]

    def last_event_us(self) -> int:
        files_us = (flow.demand.at_us for flow in self.flows if not isinstance(flow.demand, Backlog))
        return max(chain((flow.legs[-1].start_us for flow in self.flows), *files_us))
