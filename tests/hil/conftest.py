import pytest

from hil.link.wires import SerialWires
from hil.run import session


@pytest.fixture
def stubs(monkeypatch):
    """The stubs of the last run, by board."""
    found = {}

    class Spied(SerialWires):
        def close(self):
            found.update(self.stubs)
            super().close()

    monkeypatch.setattr(session, "SerialWires", Spied)
    return found
