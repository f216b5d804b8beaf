"""The worst set of modes that a device's exclusions let on the air together."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache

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
    excluded = _excluded(device.exclusive)
    rivals = [sum(bits.get(other, 0) for other in excluded.get(radio, ())) for radio in heaviest]

    @cache
    def best(candidates: int) -> tuple[float, int]:
        """Sets of radios are bits. Radios that no chain of exclusions links are chosen apart."""
        if not candidates:
            return 0.0, 0
        linked = waiting = candidates & -candidates
        busiest, most = 0, -1
        while waiting:
            position = (waiting & -waiting).bit_length() - 1
            own = rivals[position] & candidates
            waiting = (waiting & (waiting - 1)) | (own & ~linked)
            linked |= own
            if own.bit_count() > most:
                busiest, most = position, own.bit_count()
        rest = linked & ~(1 << busiest)
        total, chosen = best(rest & ~rivals[busiest])
        with_it = total + weights[modes[busiest]], chosen | 1 << busiest
        total, chosen = max(with_it, best(rest), key=lambda option: option[0])
        other_total, others = best(candidates & ~linked)
        return total + other_total, chosen | others

    chosen = best((1 << len(modes)) - 1)[1]
    worst = tuple(mode for position, mode in enumerate(modes) if chosen >> position & 1)
    return sum((weights[mode] for mode in worst), 0.0), worst


@lru_cache(maxsize=16)
def _excluded(groups: tuple[tuple[str, ...], ...]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for group in set(map(frozenset, groups)):
        for radio in group:
            found.setdefault(radio, set()).update(group - {radio})
    return found
