"""A row on its way to becoming a mode."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from guard.budgets import brief_list
from guard.device import Device, Mode, Radio
from guard.errors import InputError
from guard.rules import Rule, Term
from guard.units import to_db
from sim.logs.sheets.cells import quote
from txguard.powertable.columns import RADIATED
from txguard.powertable.entries import Entry
from txguard.powertable.inputs import Inputs, eirp_factor
from txguard.powertable.names import Band

# Rules price a mode within a device. This one's only radio stands for that of any row.
_ALONE = Device("", "", (), (), None, 0, 0, {"": Radio("", "srd", 0, 1, (), 0, None, {})}, {})


@dataclass(eq=False)
class Source:
    """A row that gives a power, with what the table leaves out filled in as far as it can be."""

    entry: Entry
    inputs: Inputs
    band_mhz: Band | None = None
    distance_cm: float | None = None  # at which the table's results were computed
    remarks: list[str] = field(default_factory=list)
    excess: float = 1  # by which the power is raised, to match a higher figure in the table

    @property
    def power_mw(self) -> float:
        return self.inputs.power_mw.value * self.excess

    @property
    def printed_eirps_mw(self) -> list[float]:
        return [figure.value * eirp_factor(self.entry, figure) for figure in self.entry.of(*RADIATED)]

    def mode(self, distance_cm: float | None, band_mhz: Band | None = None) -> Mode:
        """For trying rules on. Its power is the mean over time."""
        power_dbm = to_db(self.inputs.power_mw.value * self.inputs.duty)
        gain_dbi = to_db(self.inputs.gain.value if self.inputs.gain else 1) - self.inputs.loss_db
        band_mhz = band_mhz or self.band_mhz or (2400, 2400)
        return Mode("", "", band_mhz, power_dbm, power_dbm, 0, gain_dbi, distance_cm, power_dbm)


def terms_of(rule: Rule, mode: Mode) -> tuple[Term, ...] | None:
    """None if the rule cannot be applied to the mode."""
    try:
        return rule.terms(mode, _ALONE)
    except InputError:
        return None


def names_of(sources: Sequence[Source]) -> str:
    names = (quote(source.entry.name) if source.entry.name else source.entry.place for source in sources)
    return brief_list(list(dict.fromkeys(names)))
