import pytest

from sim.airtime.srd import fsk_us, ieee802154_us, lora_rate_bps, lora_us, lorawan_us


@pytest.mark.parametrize(
    ("spreading_factor", "bandwidth_hz", "expected_us"),
    [
        (7, 250_000, [41_088, 41_088, 41_088, 43_648]),
        (7, 125_000, [82_176, 82_176, 82_176, 87_296]),
        (8, 125_000, [143_872, 154_112, 154_112, 154_112]),
        (9, 125_000, [267_264, 267_264, 287_744, 287_744]),
        (10, 125_000, [493_568, 493_568, 534_528, 534_528]),
        (11, 125_000, [1_069_056, 1_069_056, 1_069_056, 1_150_976]),
        (12, 125_000, [1_974_272, 1_974_272, 1_974_272, 2_138_112]),
    ],
)
def test_lora_matches_lora_rs(spreading_factor, bandwidth_hz, expected_us):
    # The time_on_air test of lora-rs, lora-modulation/src/lib.rs: 25 to 28 bytes, plus LoRaWAN's 13.
    assert [lora_us(n, spreading_factor, bandwidth_hz=bandwidth_hz) for n in range(38, 42)] == expected_us


def test_lorawan_adds_its_header_and_any_mac_commands():
    # As lora-rs gives them above, for 25 and 28 bytes
    assert lorawan_us(25, 12) == 1_974_272
    assert lorawan_us(25, 12, options_bytes=3) == 2_138_112


def test_lora_sf5_has_two_more_sync_symbols():
    # 80 + 16 + 20 - 20 bits are five blocks of 20; a symbol lasts 64 us.
    assert lora_us(10, 5, bandwidth_hz=500_000) == (8 + 6.25 + 8 + 5 * 5) * 64


def test_lora_without_header_or_crc():
    # 80 - 28 + 8 bits are three blocks of 28; a symbol lasts 1024 us.
    assert lora_us(10, 7, coding_rate=8, explicit_header=False, crc=False) == (12.25 + 8 + 3 * 8) * 1024


def test_lora_rate():
    assert lora_rate_bps(7) == 5468.75


def test_fsk_rounds_up():
    assert fsk_us(14, 50_000) == 25 * 160
    assert fsk_us(1, 38_400, overhead_bytes=0) == 209


def test_ieee802154():
    assert ieee802154_us(5) == 11 * 32
    assert ieee802154_us(127) == 133 * 32
    assert ieee802154_us(127, "bpsk-868") == 133 * 400


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        (lora_us, (256, 7)),
        (lora_us, (1, 13)),
        (lorawan_us, (243, 7)),
        (fsk_us, (1, 0)),
        (ieee802154_us, (128,)),
        (ieee802154_us, (5, "uwb")),
    ],
)
def test_invalid_settings_are_refused(formula, arguments):
    with pytest.raises(ValueError, match="must be"):
        formula(*arguments)


@pytest.mark.parametrize(
    ("spreading_factor", "bandwidth_hz", "symbols"),
    # 16 bytes with header and CRC are 172 - 4 × SF bits. At SF12 a block of 5 symbols holds 40, at SF7 28.
    [(12, 1_625_000, 12.25 + 8 + 5 * 4), (7, 812_500, 12.25 + 8 + 5 * 6), (11, 203_125, 12.25 + 8 + 5 * 4)],
)
def test_lora_at_2400_mhz(spreading_factor, bandwidth_hz, symbols):
    expected_us = pytest.approx(symbols * 2**spreading_factor / bandwidth_hz * 1e6, abs=1)
    assert lora_us(16, spreading_factor, bandwidth_hz=bandwidth_hz) == expected_us
    assert lora_us(16, spreading_factor, bandwidth_hz=bandwidth_hz // 1000 * 1000) == expected_us
