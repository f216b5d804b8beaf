"""The driver suite. It runs on stubs, and unchanged on a bench with --txguard-bench."""

from dataclasses import replace

import numpy as np

from hil.run.session import replay


def only_board(result):
    [(radio, board)] = result.boards.items()
    [(mode, levels_dbm)] = board.levels_dbm.items()
    return result.device.radios[radio].modes[mode], board, levels_dbm


def test_the_board_is_tuned_within_its_mode(txguard_radio):
    mode, board, levels_dbm = only_board(txguard_radio.run(duration="1ms"))
    assert board.identity
    assert mode.band_mhz[0] <= board.mhz[mode.name] <= mode.band_mhz[1]
    assert levels_dbm == sorted(set(levels_dbm), reverse=True)
    assert mode.min_power_dbm <= levels_dbm[-1] <= levels_dbm[0] <= mode.power_dbm


def test_bursts_start_and_stop_within_their_charge(txguard_radio):
    result = txguard_radio.run(duration="3s")
    log = result.log
    assert (result.faults, result.late_stops, result.compliant) == ([], 0, True)
    assert log.duration_us.sum() > 2_000_000
    assert (log.start_us[1:] >= (log.start_us + log.duration_us)[:-1]).all()
    if result.radiated:
        assert 0 < result.radiated.peak <= result.audit.peak


def test_each_of_several_levels_is_taken(txguard_radio, tmp_path):
    mode, _, levels_dbm = only_board(txguard_radio.run(duration="1ms"))
    asked_dbm = sorted({*levels_dbm[:: len(levels_dbm) // 3 + 1], levels_dbm[-1]})
    rows = [f"{2 * index},{mode.radio},{mode.name},{dbm},0.02" for index, dbm in enumerate(asked_dbm)]
    traffic = tmp_path / "levels.csv"
    traffic.write_text("\n".join(["time_s,radio,mode,power_dbm,duration_s", *rows]))
    device = txguard_radio.device  # with steady_s, the guard would hold back the highest levels
    radios = {name: replace(radio, steady_us=0) for name, radio in device.radios.items()}
    result = replace(txguard_radio, device=replace(device, radios=radios)).run(traffic)
    assert result.faults == []
    assert np.unique(result.log.power_dbm).tolist() == asked_dbm
    if result.radiated:
        assert (result.radiated.peak_power_mw <= result.audit.peak_power_mw * (1 + 1e-9)).all()


def test_a_run_replays_from_its_transcript(txguard_radio, tmp_path):
    result = txguard_radio.run(duration="2s", transcript=tmp_path / "run.jsonl")
    again = replay(txguard_radio.device, tmp_path / "run.jsonl")
    assert again.error is None
    assert again.log.rows() == result.log.rows()
