"""The driver suite, on every model of every stub."""

import inspect

import pytest

from guard import load_device
from hil.bench import load_bench
from hil.drivers import DRIVERS
from hil.stubs import STUBS
from tests.hil import test_drivers
from tests.hil.support import device_file
from txguard.plugin import Rig

SUITE = [check for name, check in vars(test_drivers).items() if name.startswith("test_")]
# These exist to be refused, which run/test_faults.py checks.
UNFIT = {
    "no-power",
    "no-v4",
    "legacy",
    "after-terminal",
    "native-usb",
    ("bt", "esp32s2"),
    ("wifi", "esp32h2"),
}
BOARDS = [
    (kind, name, model)
    for name, stub in STUBS.items()
    for kind in DRIVERS[name].KINDS
    for model in stub.MODELS
    if not {model, (kind, model)} & UNFIT
]


@pytest.mark.parametrize(("radio", "driver", "model"), BOARDS)
def test_the_driver_suite(tmp_path, radio, driver, model):
    bands = {"rn2903": {"band_mhz": 915}, "nrf7002": {"band_mhz": 5500}}
    device = load_device(device_file(tmp_path, 100, **{radio: bands.get(model, {})}))
    for option in ["", f",chip={model}"] if driver == "esp-cert-test" else [""]:
        rig = Rig(
            device, load_bench(device, None, [f"{radio}={driver}{option}@stub://{driver}?model={model}"])
        )
        for check in SUITE:
            check(*[rig, tmp_path][: len(inspect.signature(check).parameters)])
