"""txg_mode_at: the bands of a device's modes, as C."""

from guard.device import Device
from guard.export.c.names import quoted

_FUNCTION = """\
// The mode of this radio whose band holds the whole channel. Give a bandwidth of 0 if the device file's bands
// are those of the channels' centres, as is usual for WiFi. It is -1, which every request rejects, if no mode
// holds the channel. So it is if several do, as the frequency then cannot tell them apart.
static inline int txg_mode_at(unsigned radio, int64_t centre_hz, uint32_t bandwidth_hz) {{
    static const struct {{
        unsigned radio;
        int64_t low_hz, high_hz;
    }} bands[] = {{
{rows}    }};
    int64_t half_hz = bandwidth_hz - bandwidth_hz / 2;
    int found = -1;
    for (int mode = 0; mode < {count}; mode++) {{
        if (bands[mode].radio != radio) continue;
        if (centre_hz < bands[mode].low_hz + half_hz || centre_hz > bands[mode].high_hz - half_hz) continue;
        if (found >= 0) return -1;
        found = mode;
    }}
    return found;
}}
"""


def mode_at_source(device: Device) -> str:
    """For the device's header. It takes no memory in firmware that does not call it."""
    radios, rows = list(device.radios), ""
    for mode in device.modes:
        low_hz, high_hz = (round(edge_mhz * 1e6) for edge_mhz in mode.occupied_mhz)
        rows += f"        {{{radios.index(mode.radio)}, {low_hz}, {high_hz}}},  // {quoted(mode.key)}\n"
    return _FUNCTION.format(rows=rows, count=len(device.modes))
