"""Several boards at once on one thread, and stopping them all whatever has gone wrong."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from guard import InputError
from hil.bench import Bench, Port, boards_of
from hil.drivers import DRIVERS, Driver, Line, Talk
from hil.errors import Alarm, Fault, Hopeless, LinkError, Unsuitable
from hil.link.wires import Wires

RECOVERY_US = 3_000_000  # for this long a board is tried again and again
_REOPEN_EVERY_US = 100_000


class Interrupted(Exception):
    """By a signal, or by a meter's alarm."""


@dataclass(eq=False)
class Board:
    name: str
    radios: list[str]
    port: Port
    line: Line = field(init=False)
    driver: Driver = field(init=False)
    opened: bool = False  # at least once
    broken: bool = True  # its port has to be opened
    answered: bool = False  # it has confirmed a stop at least once
    probed: bool = False  # with success, at least once
    doubted: bool = False  # a probe has found it unsuitable
    stopped: bool = False  # it has confirmed the stop that was last asked of all boards
    failure: str = ""  # why it was given up

    def __post_init__(self) -> None:
        self.line = Line(self.port.line_baud)
        self.driver = DRIVERS[self.port.driver](self.line, self.port.options)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.port.driver} on {self.port.port})"

    def refusal(self, error: Unsuitable) -> InputError:
        return InputError(error.cause, error.fix, place=self.label)

    @contextmanager
    def refusing(self) -> Iterator["Board"]:
        try:
            yield self
        except Unsuitable as error:
            raise self.refusal(error) from None


class BoardFault(Exception):
    def __init__(self, board: Board, fault: Fault) -> None:
        super().__init__(f"{board.label}: {fault}")
        self.board = board
        self.fault = fault


class Boards:
    """`on_stopped` is told at the moment when a board confirms a stop."""

    def __init__(self, bench: Bench, wires: Wires, on_stopped: Callable[[Board], None]) -> None:
        self.all = [Board(name, radios, bench[radios[0]]) for name, radios in boards_of(bench).items()]
        self.of = {radio: board for board in self.all for radio in board.radios}
        self.now_us = 0
        self.signal = 0
        self.alarm: Alarm | None = None
        self._wires = wires
        self._on_stopped = on_stopped

    def connect(self) -> None:
        """Stop every radio, then probe every board. Raises LinkError, or InputError if one is unfit."""
        self.halt()
        self._check()
        self.run([(board, self._insist(board, self._probe)) for board in self.all])
        self._check()

    def halt(self) -> None:
        """Stop every radio at once. No signal cuts this short. One that does not confirm gets a `failure`."""
        boards = [board for board in self.all if not board.failure]
        for board in boards:
            board.stopped = False
            board.line.outbox.clear()
        self.run([(board, self._halt(board)) for board in boards], interruptible=False)

    def run(self, talks: Iterable[tuple[Board, Talk[None]]], interruptible: bool = True) -> None:
        """Until all have ended. The first exception abandons the others, so `halt` must follow it."""
        due = dict.fromkeys(talks, self.now_us)
        heard: dict[str, bytes] = {}
        broken: dict[str, str] = {}
        while due:
            if (self.signal or self.alarm) and interruptible:
                raise Interrupted
            for (board, talk), due_us in list(due.items()):
                has_news = board.name in heard or board.name in broken or board.line.hurried
                if due_us > self.now_us and not has_news:
                    continue
                try:
                    why = broken.get(board.name)
                    due[board, talk] = next(talk) if why is None else talk.throw(Fault(why))
                except StopIteration:
                    del due[board, talk]
                except Fault as fault:
                    raise BoardFault(board, fault) from None
                except Unsuitable as error:
                    raise board.refusal(error) from None
                if board.line.outbox:
                    self._wires.write(board.name, bytes(board.line.outbox))
                    board.line.outbox.clear()
            if due:
                heard, broken = self._wait(min(due.values()))

    def _wait(self, until_us: int) -> tuple[dict[str, bytes], dict[str, str]]:
        self.now_us, heard, broken, signal, alarm = self._wires.wait(until_us)
        self.signal, self.alarm = self.signal or signal, self.alarm or alarm
        for board in self.all:
            board.line.now_us = self.now_us
            board.broken |= board.name in broken
            if board.name in heard:
                board.line.hear(heard[board.name])
        return heard, broken

    def _check(self) -> None:
        if failures := [f"{board.label}: {board.failure}" for board in self.all if board.failure]:
            raise LinkError("; ".join(failures))

    def _halt(self, board: Board) -> Talk[None]:
        try:
            yield from self._insist(board, self._stop)
        except Unsuitable as error:
            board.failure = f"{error.cause}. {error.fix.rstrip('.')}"
        except Exception as error:  # even a bug in one driver must not keep the other radios on
            board.failure = f"its driver failed: {error!r}"

    def _stop(self, board: Board) -> Talk[None]:
        yield from board.driver.stop()
        board.stopped = board.answered = True
        self._on_stopped(board)

    def _probe(self, board: Board) -> Talk[None]:
        yield from board.line.drain()
        try:
            yield from board.driver.probe()
        except Unsuitable as error:
            # Noise can read as a refusal. So a board gets a second hearing, and one that has served, many.
            if board.doubted and not board.probed:
                raise
            board.doubted = True
            raise Fault(error.cause) from None
        board.probed = True

    def _insist(self, board: Board, attempt: Callable[[Board], Talk[None]]) -> Talk[None]:
        give_up_us = self.now_us + RECOVERY_US
        again = False
        while True:
            try:
                if board.broken:
                    yield from self._open(board, give_up_us)
                elif again:
                    yield from board.line.drain()
                yield from attempt(board)
                return
            except Fault as fault:
                again = True
                if not board.opened:
                    board.failure = f"cannot open the port: {fault}. `txguard ports` lists what is plugged in"
                elif isinstance(fault, Hopeless):
                    board.failure = str(fault)
                elif self.now_us >= give_up_us:
                    hint = "" if board.answered else f". {board.driver.IF_SILENT}"
                    board.failure = f"{fault}, after trying for {RECOVERY_US / 1e6:g} s{hint}"
                else:
                    continue
                return

    def _open(self, board: Board, give_up_us: int) -> Talk[None]:
        # Opening can block, so the boards that can be stopped go first.
        while board.opened:
            yield from board.line.pause(self.now_us + _REOPEN_EVERY_US)
            if self.now_us >= give_up_us or all(b.stopped or b.broken or b.failure for b in self.all):
                break
        self._wires.open(board.name)
        board.broken = False
        yield self.now_us  # a failure arrives here
        board.opened = True
