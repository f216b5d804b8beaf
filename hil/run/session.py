"""One run from end to end: ports, store, signals and transcript around the runner, and the audit after it."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from guard import Device, InputError, MemoryStore
from guard.compile.floors import fit_floors
from guard.errors import FROM_STUBS
from guard.files import bundled
from guard.files.device_file import parse_device
from guard.files.output import open_output
from guard.files.toml import TomlFile
from hil.bench import Bench, boards_of
from hil.errors import Alarm
from hil.link.clock import Clock, VirtualClock
from hil.link.ports import kind_of
from hil.link.transcript import REVISION, Header, Mismatch, Recorder, open_replay
from hil.link.wires import SerialWires
from hil.meter.overlay import overlay
from hil.meter.readings import grid_us, trace_of, write_meter_log
from hil.meter.sensor import APERTURE_US
from hil.meter.watch import Watch, is_stub, watches_of
from hil.result import Meter, Result
from hil.run.history import Past, default_store, open_history
from hil.run.judge import judge
from hil.run.runner import Record, Runner
from hil.stubs import Emission
from sim.loading import load_traffic
from sim.logs.transmissions import write_transmissions
from sim.traffic.recorded import Playback
from sim.unguarded import bare

# Ctrl-Z is among them, because a suspended host stops no radio.
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


def run_bench(
    device: Device,
    bench: Bench,
    traffic: str | PathLike[str] | None = None,
    duration_us: int | None = None,
    seed: int = 0,
    *,
    playback: Playback | None = None,
    real_time: bool = False,
    store: str | PathLike[str] | None = None,
    log: str | PathLike[str] | None = None,
    transcript: str | PathLike[str] | None = None,
    progress: Callable[[int, int | None], None] | None = None,
    meters: Mapping[str, str] | None = None,
    meter_offset_db: float = 0,
    meter_log: str | PathLike[str] | None = None,
    guarded: bool = True,
) -> Result:
    """Run `traffic`, as `--traffic` names it. Time is virtual if every port is a stub, unless `real_time`.

    `meters` are live meters, by radio. Real ports always have a store. Raises InputError, or LinkError for a
    meter, for what is wrong before any port is opened; any later error, a refused board included, is in the
    result.
    """
    playback = (playback or Playback())._replace(duration_us=duration_us)
    offered = load_traffic(traffic, device, seed, playback)
    duration_us = duration_us or offered.duration_us
    store, meters = _store_of(device, bench, store, guarded), meters or {}
    held, wires = _held(device, guarded), _wires_of(bench, meters, real_time)
    watches = watches_of(device, bench, meters, meter_offset_db, wires)
    result = None
    try:
        with _signals_to(wires), ExitStack() as files:
            history = files.enter_context(open_history(store, device)) if store else None
            past = history.past if history else Past()
            header = Header(
                device=device.name,
                recorded=datetime.now(UTC).isoformat(),
                radios=bench,
                port_kinds={radio: kind_of(port) for radio, port in bench.items()},
                virtual_time=isinstance(wires.clock, VirtualClock),
                traffic=None if traffic is None else fspath(traffic),
                seed=seed,
                duration_us=duration_us,
                capture_radio=playback.radio,
                transmitter=playback.transmitter,
                loop=playback.loop,
                **_past_keys(past),
                revision=REVISION,
                guarded=guarded,
            )
            recorder = None
            if transcript:
                recorder = Recorder(wires, header, files.enter_context(open_output(Path(transcript))))
            runner = Runner(held, bench, offered, recorder or wires, past)
            with closing(wires), _watching(watches, wires, runner, recorder):
                if history:
                    history.begin(name for name in bench if not runner.boards.of[name].driver.ends_by_itself)
                runner.run(duration_us, progress and (lambda done_us: progress(done_us, duration_us)))
            result = judge(device, header, offered, runner, _stub_records(bench, wires), store, bool(watches))
            _write_log(log, result)
            if history:
                history.end(result.started, result.may_be_on)
            result = _with_readings(result, watches, meter_log)
            if recorder and recorder.failure:
                raise recorder.failure
    except InputError as error:
        if result is None:
            raise
        # A file that cannot be written must not hide a radio that may be on.
        return replace(result, error=result.error or error)
    return result


def replay(
    device: Device,
    transcript: str | PathLike[str],
    traffic: str | PathLike[str] | None = None,
    log: str | PathLike[str] | None = None,
) -> Result:
    """Run again on what the boards answered then. The result's error is a Mismatch if anything differs."""
    with open_replay(Path(transcript)) as wires:
        header = wires.header
        if unknown := [radio for radio in header.radios if radio not in device.radios]:
            fix = f"Name the device file of '{header.device}'."
            raise InputError(f"{device.file} has no radio '{unknown[0]}'", fix, transcript)
        settles = header.revision >= 2
        device = _as_released(device, header.revision)
        store = None
        if header.store:
            store = MemoryStore()
            store.banks = [bytes.fromhex(bank) for bank in header.store]
        playback = Playback(header.capture_radio, header.transmitter, header.loop, header.duration_us)
        offered = load_traffic(traffic or header.traffic, device, header.seed, playback)
        past = Past(store, header.off_time_us, tuple(header.left_on), header.left_on_us, header.was_killed)
        runner = Runner(_held(device, header.guarded), header.radios, offered, wires, past, settles)
        runner.run(header.duration_us)
        try:
            runner.record.alarm = wires.finish() or runner.record.alarm
        except Mismatch as mismatch:
            _cut_off(runner.record, mismatch, wires.matched_until_us)
    result = replace(judge(device, header, offered, runner, {}, None), replayed=True)
    _write_log(log, result)
    return result


def _store_of(device: Device, bench: Bench, named: str | PathLike[str] | None, guarded: bool) -> Path | None:
    if not named and all(port.is_stub for port in bench.values()):
        return None
    if not guarded:
        cause = "only stubs may send with no guard, and they keep no store"
        raise InputError(cause, "Leave out --no-guard, or every real port and --store.", place="--no-guard")
    return Path(named) if named else default_store(device)


def _wires_of(bench: Bench, meters: Mapping[str, str], real_time: bool) -> SerialWires:
    on_stubs = all(port.is_stub for port in bench.values()) and all(map(is_stub, meters.values()))
    ports = {name: bench[radios[0]] for name, radios in boards_of(bench).items()}
    return SerialWires(ports, VirtualClock() if on_stubs and not real_time else Clock())


def _past_keys(past: Past) -> dict[str, Any]:
    """As a transcript's header has them."""
    banks = [past.store.read(bank).hex() for bank in (0, 1)] if past.store else None
    return past._asdict() | {"store": banks, "left_on": list(past.left_on)}


def _held(device: Device, guarded: bool) -> Device:
    return fit_floors(device) if guarded else bare(device)


def _as_released(device: Device, release: int) -> Device:
    """A bundled device as it was when an old transcript was recorded."""
    if not (path := bundled.as_released(device.file, release)):
        return device
    file = TomlFile.read(path, device.file)
    return parse_device(file, distance_cm=device.given_distance_cm, rules=device.given_rules)


def _cut_off(record: Record, mismatch: Mismatch, at_us: int) -> None:
    """After a difference the replay's ports fail. That says nothing of the recorded run, so it is dropped."""
    record.error, record.may_be_on, record.late_stops, record.end_us = mismatch, [], 0, max(at_us, 1)
    record.faults = [fault for fault in record.faults if fault[0] <= at_us]
    record.rows = [(row[0], min(row[1], at_us - row[0]), *row[2:]) for row in record.rows if row[0] < at_us]


@contextmanager
def _watching(
    watches: Sequence[Watch], wires: SerialWires, runner: Runner, recorder: Recorder | None
) -> Iterator[None]:
    """Meters measure while the block runs, and then until they have seen its end."""

    def check() -> Alarm | None:
        alarms = [watch.check(runner.commanded, runner.record.started_us) for watch in watches]
        return next(filter(None, alarms), None)

    with ExitStack() as meters:
        for watch in watches:
            meters.enter_context(watch.measuring())
        if watches:
            wires.watch = check
        yield
        record = runner.record
        while behind := [w for w in watches if not w.lost and w.until_us < record.end_us + APERTURE_US]:
            wires.clock.wait(wires.origin_us + min(watch.overdue_us for watch in behind))
            if (alarm := check()) and not record.alarm:
                record.alarm = alarm.text
                if recorder:
                    recorder.note_late(alarm)


def _with_readings(result: Result, watches: Sequence[Watch], log: str | PathLike[str] | None) -> Result:
    """A board that was silent, as it should be, is left out."""
    if not (watches and result.started):
        return result
    meters = {watch.board: Meter(watch.url, watch.identity) for watch in watches}
    from_stubs = result.on_stubs or any(meter.is_stub for meter in meters.values())
    used = [watch for watch in watches if watch.saw_strays or {*watch.radios} & {*result.senders}] or watches
    traces = {watch.board: trace_of(watch.blocks, grid_us(result), from_stubs) for watch in used}
    if log:
        write_meter_log(Path(log), traces)
    return replace(result, measured=replace(overlay(result, traces), meters=meters))


def _write_log(path: str | PathLike[str] | None, result: Result) -> None:
    if path and result.started:
        with write_transmissions(path, result.device, [FROM_STUBS] * result.on_stubs) as write:
            write(result.log)


def _stub_records(bench: Bench, wires: SerialWires) -> dict[tuple[str, ...], list[Emission]]:
    """By the radios of each stub, and on the run's clock."""

    def shifted(own: Emission) -> Emission:
        end_us = None if own.end_us is None else own.end_us - wires.origin_us
        return replace(own, start_us=own.start_us - wires.origin_us, end_us=end_us)

    return {tuple(boards_of(bench)[name]): [*map(shifted, stub.record)] for name, stub in wires.stubs.items()}


@contextmanager
def _signals_to(wires: SerialWires) -> Iterator[None]:
    """A signal only raises a flag, so that a second one cannot tear through the stop or the log."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in _SIGNALS:
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):  # nohup
                before[number] = signal.signal(number, lambda number, frame: setattr(wires, "signal", number))
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
