"""A compiled device as the structs of txguard.h. Export prints them, and the extension builds them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from guard.core.constants import NO_FLOOR, BudgetConstants, Charge, Constants, Lane, RadioConstants
from guard.units import STEP_DB, from_db


@dataclass(frozen=True, eq=False)
class Array:
    kind: str  # the C type of an item
    name: str
    index: int  # in `Layout.arrays`
    items: "tuple[int | Struct, ...]"


Struct = Mapping[str, int | Array | None]


class Layout:
    """`tables` is the txg_tables_t. Each of `arrays` points only to those before it, and is there once."""

    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self._arrays: dict[object, Array] = {}
        self._charges: dict[Charge, Struct] = {}
        steps = max((len(c.prices) for lane in constants.lanes[0] for c in lane.charges), default=0)
        self._falling = [min(int(from_db(-step * STEP_DB) * 2**32), 2**32 - 1) for step in range(steps)]
        states = range(len(constants.lanes))
        self.tables: Struct = {
            **constants.store._asdict(),
            "budgets": self._array("txg_budget_t", "budgets", map(self._budget, constants.budgets)),
            "radios": self._array(
                "txg_radio_t", "radios", (self._radio(r, state) for state in states for r in constants.radios)
            ),
            "lanes": self._array(
                "txg_lane_t", "lanes", (self._lane(lane) for lanes in constants.lanes for lane in lanes)
            ),
            "budget_count": len(constants.budgets),
            "mode_count": len(constants.lanes[0]),
            "radio_count": len(constants.radios),
            "state_count": len(states),
        }
        self.arrays = list(self._arrays.values())
        self.cells = sum(len(budget.ceilings) + 2 * len(constants.radios) for budget in constants.budgets)

    def _budget(self, plan: BudgetConstants) -> Struct:
        fields = plan._asdict()
        refills, depths = fields.pop("refills"), fields.pop("depths")
        reserves = ({"refill": refill, "depth": depth} for refill, depth in zip(refills, depths, strict=True))
        return fields | {
            "ceilings": self._array("uint16_t", "ceilings", plan.ceilings),
            "flows": self._array("txg_flow_t", "flows", (flow._asdict() for flow in plan.flows)),
            "reserves": self._array("txg_reserve_t", "reserves", reserves),
            "slots": len(plan.ceilings),
        }

    def _radio(self, radio: RadioConstants, state: int) -> Struct:
        return {
            "gap_us": radio.gap_us,
            "rows": self._array("txg_row_t", "rows", (row._asdict() for row in radio.tables[state])),
            "watched": self._array("uint16_t", "watched", radio.watched),
            "max_burst_us": radio.max_burst_us,
            "silences": sum(1 << index for index in radio.silences),
            "watched_count": len(radio.watched),
            "row_count": len(radio.tables[state]),
            "yields": radio.yields,
            "has_reserve": radio.has_reserve,
        }

    def _lane(self, lane: Lane) -> Struct:
        return {
            "charges": self._array("txg_charge_t", "charges", map(self._charge, lane.charges)),
            "levels": self._array("uint16_t", "levels", lane.drops) if lane.has_levels else None,
            "charge_count": len(lane.charges),
            "power_cdbm": lane.power_cdbm,
            "top_step": lane.top_step,
            "bottom_step": lane.bottom_step,
            "floor_step": lane.floor_step,
            "floor_drop": NO_FLOOR if lane.floor_step == NO_FLOOR else lane.drops[lane.floor_step],
            "radio": lane.radio,
        }

    def _charge(self, charge: Charge) -> Struct:
        if charge in self._charges:
            return self._charges[charge]
        prices, plan = charge.prices, self._constants.budgets[charge.budget]
        scale = max(prices[0] - 1, 0)  # just under the exact price, so that no rest is negative
        curve = [2**32 - 1] * len(self._falling) if plan.is_airtime else self._falling
        rests = [price - (scale * part >> 32) for price, part in zip(prices, curve, strict=False)]
        assert all(0 <= rest < 256 for rest in rests), "prices neither follow power nor ignore it"
        self._charges[charge] = {
            "curve": self._array("uint32_t", "curve", curve),
            "rests": self._array("uint8_t", "rests", rests),
            "scale": scale,
            "hold_us": charge.hold_us,
            "budget": charge.budget,
        }
        return self._charges[charge]

    def _array(self, kind: str, name: str, items: Iterable[int | Struct]) -> Array:
        own = tuple(items)
        key = kind, tuple(tuple(item.values()) for item in own if not isinstance(item, int)) or own
        if key not in self._arrays:
            index = len(self._arrays)
            self._arrays[key] = Array(kind, f"{name}_{index}", index, own)
        return self._arrays[key]
