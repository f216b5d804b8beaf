import pytest

from sim.logs.capture.reader import read_capture
from tests.sim.logs.capture.build import pcap


@pytest.fixture
def read(tmp_path):
    """Read a file's bytes, or a list of records as a pcap."""

    def read(content, transmitter=None):
        path = tmp_path / "air.pcap"
        path.write_bytes(content if isinstance(content, bytes) else pcap(content))
        return read_capture(path, transmitter)

    return read
