"""The worst set of modes that a device's exclusions let on the air together."""

from collections.abc import Mapping, Sequence
from functools import cache

from guard.device import Device


def worst_combination(
    device: Device, weights: Sequence[float] | Mapping[int, float]
) -> tuple[float, tuple[int, ...]]:
    """The highest sum of `weights`, by index into `Device.modes`, and the modes that give it."""
    heaviest: dict[str, int] = {}
    for index, weight in weights.items() if isinstance(weights, Mapping) else enumerate(weights):
        radio = device.modes[index].radio
        if weight > (weights[heaviest[radio]] if radio in heaviest else 0):
            heaviest[radio] = index
    modes = list(heaviest.values())
    bits = {radio: 1 << position for position, radio in enumerate(heaviest)}
    rivals = [sum(bits.get(other, 0) for other in device.excluded_by(radio)) for radio in heaviest]

    @cache
    def best(candidates: int) -> tuple[float, tuple[int, ...]]:
        if not candidates:
            return 0.0, ()
        first = (candidates & -candidates).bit_length() - 1
        rest = candidates & (candidates - 1)
        total, chosen = best(rest & ~rivals[first])
        with_first = total + weights[modes[first]], (modes[first], *chosen)
        if not rest & rivals[first]:
            return with_first
        return max(with_first, best(rest), key=lambda option: option[0])

    return best((1 << len(modes)) - 1)
