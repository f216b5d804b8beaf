"""Which of a device's modes a captured frame belongs to."""

from collections import Counter
from collections.abc import Sequence

from guard import Device, InputError
from guard.budgets import brief_list
from guard.device import Mode
from guard.errors import Assumption, suggest
from guard.rules.base import format_band
from sim.logs.capture.reader import Frame
from sim.logs.transmission_modes import gap_mhz
from sim.traffic.saturated import by_exposure

# A band is often written as its outer channels' centres. A channel that overlaps those is taken as near.
_NEAR_MHZ = 10


def place_frames(
    frames: Sequence[Frame], device: Device, radio: str | None, file: str
) -> tuple[dict[int | None, Mode], list[str]]:
    """The mode of each channel, and what had to be guessed. Of modes that fit alike, the worst is taken."""
    candidates = _candidates(device, radio)
    counts = Counter(frame.frequency_mhz for frame in frames)
    modes: dict[int | None, Mode] = {}
    doubts: list[str] = []
    for frequency_mhz in sorted(filter(None, counts)):
        fitting = _fitting(candidates, frequency_mhz)
        if not fitting and radio is None:
            bands = brief_list(
                list(dict.fromkeys(f"{m.radio} {format_band(m.band_mhz)}" for m in candidates))
            )
            cause = f"has frames on {frequency_mhz} MHz, outside every WiFi band of the device ({bands})"
            raise InputError(cause, "Add a mode for that band, or name a radio with --radio.", file)
        mode = modes[frequency_mhz] = (fitting or candidates)[0]
        placed = f"the frames on {frequency_mhz} MHz ({counts[frequency_mhz]:,}) count as {mode.key}"
        if gap_mhz(mode, frequency_mhz):
            doubts.append(Assumption(f"{placed}, although its band is {format_band(mode.band_mhz)} MHz"))
        elif len(fitting) > 1:
            doubts.append(f"{placed}, which has the highest exposure of the {len(fitting)} modes there")
    if unknown := counts.keys() - modes.keys():
        mode = modes[max(modes, key=counts.__getitem__)] if modes else candidates[0]
        why = "like most of the others" if modes else "the mode of highest exposure"
        said = f"the frames with no channel ({sum(counts[f] for f in unknown):,}) count as {mode.key}, {why}"
        doubts.append(Assumption(said) if modes else said)
        modes |= dict.fromkeys(unknown, mode)

    louder = sum(f.power_dbm is not None and f.power_dbm > modes[f.frequency_mhz].power_dbm for f in frames)
    if louder:
        doubts.append(
            f"the frames with a TX power above their mode's power_dbm ({louder:,}) show "
            "that the device file understates the exposure, if they are right"
        )
    return modes, doubts


def _candidates(device: Device, radio: str | None) -> list[Mode]:
    wifi = [name for name, known in device.radios.items() if known.kind == "wifi"]
    if not wifi:
        raise InputError("has no WiFi radio to send a capture", 'Add one, with kind = "wifi".', device.file)
    if radio is not None and radio not in wifi:
        raise InputError(f"'{radio}' is no WiFi radio", suggest(radio, wifi), device.file, "--radio")
    return [mode for mode in by_exposure(device) if mode.radio in ([radio] if radio else wifi)]


def _fitting(candidates: list[Mode], frequency_mhz: int) -> list[Mode]:
    inside = [mode for mode in candidates if not gap_mhz(mode, frequency_mhz)]
    return inside or [mode for mode in candidates if gap_mhz(mode, frequency_mhz) <= _NEAR_MHZ]
