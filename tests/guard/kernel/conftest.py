from functools import partial

import pytest

from tests.guard.kernel import shipped


@pytest.fixture(scope="session")
def shipped_gate(tmp_path_factory):
    return partial(shipped.ShippedGate, shipped.build(tmp_path_factory.mktemp("gate")))
