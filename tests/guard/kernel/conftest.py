import shutil
from functools import partial

import pytest

from tests.guard.kernel import shipped


@pytest.fixture(scope="session")
def shipped_gate(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    return partial(shipped.ShippedGate, shipped.build(tmp_path_factory.mktemp("gate")))
