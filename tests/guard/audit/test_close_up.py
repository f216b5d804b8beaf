import pytest

from guard.audit.close_up import close_up
from tests.support import S, audit_rows, fcc_device, radio_toml

DEVICE = fcc_device(radio_toml("a", 4), radio_toml("b", 1))


def test_a_burst_of_a_second_in_an_hour_is_shown_as_it_was_sent():
    near = close_up(audit_rows(DEVICE, [(0, 10, 0, 0, 0), (1000 * S, S, 0, 0, 30), (3600 * S, 10, 0, 0, 0)]))
    assert (near.start_s, near.end_s) == pytest.approx((999.5, 1001.5))
    assert near.mean_power_mw[:, 0].sum() * near.bin_s == pytest.approx(1000)
    assert (near.peak_power_mw[:, 0] > 0).mean() == pytest.approx(0.5, abs=0.01)


def test_beside_a_busy_radio_it_keeps_the_bins_of_the_whole_run():
    whole = audit_rows(DEVICE, [(3000 * S, S, 0, 0, 30), *((n * S // 2, 10, 1, 0, 0) for n in range(7200))])
    near = close_up(whole)
    assert near.bin_s == whole.bin_s
    assert 2990 < near.start_s < 3000 < 3001 < near.end_s < 3011


@pytest.mark.parametrize(
    "rows", [[], [(0, 3600 * S, 0, 0, 30)], [(n * S, 1000, 0, 0, 30) for n in range(3600)]]
)
def test_steady_sending_needs_none(rows):
    assert close_up(audit_rows(DEVICE, rows)) is None
