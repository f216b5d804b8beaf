"""A compiled device as the structs of txguard.h. Export prints them, and the extension builds them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from guard.kernel.gate import Mode
from guard.policy.constants import BudgetConstants, Constants, Lane, RadioConstants


@dataclass(frozen=True, eq=False)
class Array:
    kind: str  # the C type of an item
    name: str
    index: int  # in `Layout.arrays`
    items: "tuple[int | Array | Struct, ...]"


Field = int | tuple[int, ...] | Array | None  # a tuple is an array within its struct
Struct = Mapping[str, Field]


class Layout:
    """`tables` is the txg_tables_t. Each of `arrays` points only to those before it, and is there once."""

    def __init__(self, constants: Constants) -> None:
        self._arrays: dict[object, Array] = {}
        gate, states = constants.gate, range(len(constants.lanes))
        modes = [self._array("txg_mode_t", "modes", map(self._mode, modes)) for modes in gate.states]
        gate_tables: dict[str, Field] = gate._asdict() | {
            "limits": self._array("txg_limit_t", "limits", (limit._asdict() for limit in gate.limits)),
            "states": self._array("txg_modes_t", "states", modes),
            "timings": self._array("txg_timing_t", "timings", (timing._asdict() for timing in gate.timings)),
            "factors": self._array("uint32_t", "factors", gate.factors),
            "budget_count": len(gate.limits),
            "state_count": len(states),
            "mode_count": len(constants.lanes[0]),
            "radio_count": len(gate.timings),
        }
        radios = (self._radio(radio, state) for state in states for radio in constants.radios)
        lanes = (self._lane(lane) for lanes in constants.lanes for lane in lanes)
        self.tables: Struct = constants.store._asdict() | {
            "gate": self._array("txg_gate_tables_t", "gate", [gate_tables]),
            "budgets": self._array("txg_budget_t", "budgets", map(self._budget, constants.budgets)),
            "radios": self._array("txg_radio_t", "radios", radios),
            "lanes": self._array("txg_lane_t", "lanes", lanes),
        }
        self.arrays = list(self._arrays.values())

    def _mode(self, mode: Mode) -> Struct:
        tariffs = (tariff._asdict() for tariff in mode.tariffs)
        return mode._asdict() | {"tariffs": self._array("txg_tariff_t", "tariffs", tariffs)}

    def _budget(self, budget: BudgetConstants) -> Struct:
        reserves = (reserve._asdict() for reserve in budget.reserves)
        return budget._asdict() | {"reserves": self._array("txg_reserve_t", "reserves", reserves)}

    def _radio(self, radio: RadioConstants, state: int) -> Struct:
        return {
            "rows": self._array("txg_row_t", "rows", (row._asdict() for row in radio.tables[state])),
            "watched": self._array("uint16_t", "watched", radio.watched),
            "steady_us": radio.steady_us,
            "silences": sum(1 << index for index in radio.silences),
            "watched_count": len(radio.watched),
            "row_count": len(radio.tables[state]),
            "yields": radio.yields,
            "has_reserve": radio.has_reserve,
        }

    def _lane(self, lane: Lane) -> Struct:
        return {
            "charges": self._array("txg_charge_t", "charges", (charge._asdict() for charge in lane.charges)),
            "levels": self._array("uint16_t", "levels", lane.drops) if lane.has_levels else None,
            "charge_count": len(lane.charges),
            "power_cdbm": lane.power_cdbm,
            "top_step": lane.top_step,
            "bottom_step": lane.bottom_step,
            "floor_step": lane.floor_step,
            "floor_drop": lane.floor_drop,
            "radio": lane.radio,
        }

    def _array(self, kind: str, name: str, items: Iterable[int | Array | Struct]) -> Array:
        own = tuple(items)
        key = kind, tuple(tuple(item.values()) if isinstance(item, Mapping) else item for item in own)
        if key not in self._arrays:
            index = len(self._arrays)
            self._arrays[key] = Array(kind, f"{name}_{index}", index, own)
        return self._arrays[key]
