from benchmarks import firmware
from hil.conform.qemu import TOOLS
from tests.support import require_tool


def test_gateway_fits_a_cortex_m4():
    """Sizes and instruction counts, unlike speeds, are the same on every machine with Debian's compiler."""
    for tool in TOOLS:
        require_tool(tool)
    figures = firmware.measure("cortex-m4", ["mixed-calls"], requests=400)
    [flash], [ram], [store], [decide] = (
        [figure for label, figure in figures.items() if words in label]
        for words in ("bytes of flash", "bytes of RAM", "store's code", "worst txg_decide")
    )
    assert 2000 < flash <= 17.5 * 1024  # which misses the target of 12 KB, and must grow no further
    assert 2000 < ram <= 6 * 1024
    assert 500 < store <= 2 * 1024
    assert 100 < decide <= 1500
