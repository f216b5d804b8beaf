"""Small devices and scenarios, with windows of seconds so that a run is quick."""

import random

from guard.device import BackoffRow
from tests.sim.scenario.support import device, device_toml, radio, scenario_from
from tests.support import device_from

PAIR_TOML = device_toml(
    radio("near", "max_burst_ms = 50"), radio("far", "max_burst_ms = 50"), ratio=2, top="window_s = 10"
)
PAIR = device_from(PAIR_TOML)
BURSTS = """
duration_s = 60
[every.wifi]
traffic = "on-off"
mean_on_s = 2
on_share = 0.5
phy = "802.11n"
width_mhz = 20
[radios.near]
path_loss_db = 92
[radios.far]
path_loss_db = 102
"""
# The far radio has a call to make, and the near one takes all the budget that it can.
CALL = """
duration_s = 30
[radios.near]
traffic = "saturated"
path_loss_db = 92
[radios.far]
traffic = "periodic"
size_bytes = 400
period_ms = 100
deadline_ms = 10
path_loss_db = 108
"""
# 9.6 Mbit/s. At 30 dBm the link has 36 Mbit/s, less overheads, and at 21 dBm only 18.
VIDEO = """
duration_s = 8
[radios.a]
traffic = "periodic"
phy = "802.11a"
size_bytes = 24000
period_ms = 20
deadline_ms = 100
path_loss_db = 97
"""


def random_case(seed):
    """A device with random tables, and a scenario that mixes all that a file can say."""
    rng = random.Random(seed)
    kinds = [rng.choice(["wifi", "wifi", "bt", "srd"]) for _ in range(rng.randint(2, 3))]
    links = {
        "wifi": (["802.11ax", "802.11n", "802.11a", "802.11b"], 90, 106),
        "bt": (["br-edr", "le"], 105, 119),
        "srd": (["fsk", "lora"], 125, 138),
    }
    traffics = [
        'traffic = "saturated"',
        'traffic = "on-off"\nmean_on_s = 0.7\non_share = 0.4',
        'traffic = "poisson"\nsize_bytes = 20000\nper_s = 20\ndeadline_ms = 300',
        'traffic = "periodic"\nsize_bytes = 200\nperiod_ms = 50',
        'traffic = "file"\nsize_bytes = 5e6\nat_s = [1, 9]',
    ]
    radios, text = [], "duration_s = 12\n"
    for index, kind in enumerate(kinds):
        keys = f"reserve = {rng.choice([0, 0.05])}\nmax_burst_ms = {rng.choice([10, 40])}"
        radios.append(radio(f"r{index}", keys, kind))
        phys, least_db, most_db = links[kind]
        text += f'[radios.r{index}]\n{rng.choice(traffics)}\nphy = "{rng.choice(phys)}"\n'
        text += f"path_loss_db = {rng.uniform(least_db, most_db)}\n"
        text += 'direction = "receive"\n' * (rng.random() < 0.2)
    text += f'[[changes]]\nat_s = {rng.uniform(0, 12)}\nstate = "away"\n'
    text += f'[[changes]]\nat_s = {rng.uniform(0, 12)}\nradio = "r0"\npath_loss_db = {links[kinds[0]][1]}\n'
    text = "fading_db = 3\nfading_s = 2\n" * (seed % 3 == 0) + text
    top = f"window_s = {rng.choice([3, 5])}\n" + 'exclusive = [["r0", "r1"]]' * (rng.random() < 0.4)
    target = device(*radios, "[states.away]\ndistance_cm = 8", ratio=rng.uniform(0.5, 4), top=top)
    tables = {
        name: tuple(
            map(BackoffRow, sorted(rng.sample([0, 0.3, 0.6, 0.9], 2)), sorted(rng.sample(range(9), 2)))
        )
        for name in target.radios
    }
    return target, tables, scenario_from(text, target, seed)
