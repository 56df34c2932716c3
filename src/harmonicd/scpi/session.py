"""The SCPI command tree, and the execution of one client's commands."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Final, NamedTuple

from harmonicd import __version__
from harmonicd.client import Status, Window
from harmonicd.quantities import BY_NAME, QUANTITIES, Quantity

from .errors import ScpiError
from .follower import Follower
from .readings import doubt_of, named, parameter_counts, read
from .registers import SERVICE_REQUEST, Doubt, Registers
from .syntax import NOT_A_NUMBER, commands, number, real, spellings, string

_LONGEST_SETTLING_S: Final = 60


class Command(NamedTuple):
    action: Callable[..., object]
    """Called with the session and the parameters. For a query, it returns the answer."""
    parameters: range = range(1)


class Session:
    """One client's settings and registers. Most methods are the actions of commands."""

    def __init__(self, follower: Follower) -> None:
        self.follower: Final = follower
        self.registers: Final = Registers()
        self.answers: list[str] = []
        self._line_window: tuple[Window | ScpiError, bool] | None = None
        """The current line's window, or the error in its place, and whether it is fresh."""
        self.dropped = False
        """True once the client is gone, which ends any wait for a window."""
        self._cancelled: Callable[[], bool] = lambda: False
        self.reset()

    def reset(self) -> None:
        self.settle_s = 0.0
        self._held: Window | ScpiError | None = None
        """After INITiate, the window that FETCh reads, or the error in its place."""

    def execute(self, line: str, cancelled: Callable[[], bool] = lambda: False) -> str | None:
        """Run a line, and return the answer if it has a query. A malformed command ends the line.

        Once the line is `cancelled`, its queries are skipped, but its other commands still run.
        """
        self.answers, self._line_window, self._cancelled, path = [], None, cancelled, ""
        try:
            for written, parameters in commands(line):
                header = _resolve(written, path)
                path = path if header[0] == "*" else header.rpartition(":")[0]
                if not (cancelled() and header.endswith("?")):
                    self._run(header, parameters)
        except ScpiError as error:
            self.registers.report(error)
        if cancelled():
            self.registers.report(ScpiError(-410, "a new line came before the answer was ready"))
            return None
        return ";".join(self.answers) if self.answers else None

    def _run(self, header: str, parameters: list[str]) -> None:
        try:
            _check_count(parameters, COMMANDS[header].parameters)
            answer = COMMANDS[header].action(self, *parameters)
        except ScpiError as error:
            if error.is_command_error:
                raise
            if error.code == -410:
                return
            self.registers.report(error)
            if header.endswith("?"):
                self.registers.set_doubt(Doubt.STALE if error.code == -230 else Doubt.UNKNOWN)
            answer = NOT_A_NUMBER
        if header.endswith("?"):
            self.answers.append(str(answer))

    def window(self, fresh: bool, for_query: bool = True) -> Window:
        """The one window that all queries of a line read."""
        if self._line_window is None or (fresh and not self._line_window[1]):
            result = self._held if self._held and not fresh else self._wait(fresh, for_query)
            self._line_window = result, fresh
            if fresh and self._held:
                self._held = result
        if isinstance(result := self._line_window[0], ScpiError):
            raise result.with_traceback(None)
        return result

    def _wait(self, fresh: bool, for_query: bool) -> Window | ScpiError:
        """Get a window, or the error in its place. Only a query's wait can be cancelled."""

        def should_stop() -> bool:
            return self.dropped or (for_query and self._cancelled())

        try:
            if fresh:
                return self.follower.fresh(self.settle_s, should_stop)
            return self.follower.latest()
        except ScpiError as error:
            if error.code == -410:
                raise
            return error

    def initiate(self) -> None:
        self._held, self._line_window = ScpiError(-230), None
        self.window(fresh=True, for_query=False)

    def abort(self) -> None:
        self._held = self._line_window = None

    def settle(self, seconds: str) -> None:
        self.settle_s = number(seconds, 0, _LONGEST_SETTLING_S, "S")

    def settling(self, bound: str | None = None) -> str:
        if bound is not None and not bound.isalpha():
            raise ScpiError(-224, "use MIN, MAX or DEF")
        return real(self.settle_s if bound is None else number(bound, 0, _LONGEST_SETTLING_S))

    def enable(self, mask: str, *, register: str, most: int) -> None:
        unused = SERVICE_REQUEST if register == "service" else 0
        self.registers.enabled[register] = round(number(mask, 0, most)) & ~unused

    def reading(self, *parameters: str, quantity: Quantity, fresh: bool, smoothed: bool) -> str:
        window = self.window(fresh)
        values, doubt = read(window, quantity, parameters, smoothed), doubt_of(window)
        if doubt:
            self.registers.report(ScpiError(-231, " ".join(window.flags)))
            values = [None] * len(values)
        elif None in (values[1:] or values):  # Most lists have no value for order 0.
            doubt = Doubt.UNKNOWN
        self.registers.set_doubt(doubt)
        return ",".join(map(real, values))

    def reading_by_name(self, name: str, *parameters: str, fresh: bool) -> str:
        quantity = BY_NAME[named(name, BY_NAME)]
        _check_count(parameters, parameter_counts(quantity))
        return self.reading(*parameters, quantity=quantity, fresh=fresh, smoothed=False)

    def flicker(self, channel: str, *, quantity: str) -> str:
        status = self.follower.status()
        value = status.flicker.get(quantity, {}).get(named(channel, status.channels))
        self.registers.set_doubt(Doubt.UNKNOWN if value is None else 0)
        return real(value)

    def event_count(self) -> int:
        self.follower.status()  # Raises if the daemon is gone.
        return self.follower.event_count

    def event(self, place: str = "1") -> str:
        events = self.follower.events()
        if (index := round(number(place, 1, len(events) or 1)) - 1) >= len(events):
            raise ScpiError(-222, f"there are only {len(events)} events")
        event = events[index]
        self.registers.set_doubt(Doubt.FLAGGED if event.flags else 0)
        figures = event.duration_s, event.extreme_percent, event.extreme_v
        numbers = [real(None if event.flags else figure) for figure in figures]
        texts = event.kind, event.time or "", " ".join(event.channels)
        return ",".join([*map(string, texts), *numbers, str(int(event.ongoing))])

    def status(self) -> Status | None:
        try:
            return self.follower.status()
        except ScpiError:
            return None

    def next_error(self) -> str:
        error = self.registers.errors.popleft() if self.registers.errors else ScpiError(0)
        return f"{error.code},{string(error.text)}"


def _check_count(parameters: Sequence[str], allowed: range) -> None:
    if len(parameters) not in allowed:
        raise ScpiError(-109 if len(parameters) < allowed.start else -108)


def _resolve(header: str, path: str) -> str:
    """Look a header up below the last command's path, then from the root: many scripts omit ":"."""
    for candidate in f"{path}:{header}", header.removeprefix(":"):
        if candidate in COMMANDS:
            return candidate
    raise ScpiError(-113, header[:60])


def _tree() -> Iterator[tuple[str, Command]]:
    one = range(1, 2)
    plain: dict[str, Callable[[Session], object]] = {
        "*IDN?": lambda s: f"harmonicd,harmonicd,0,{__version__}",
        "*RST": Session.reset,
        "*CLS": lambda s: s.registers.clear(),
        "*ESR?": lambda s: s.registers.take("events"),
        "*STB?": lambda s: s.registers.status_byte(bool(s.answers)),
        "*OPC": lambda s: s.registers.complete(),
        "*OPC?": lambda s: 1,
        "*WAI": lambda s: None,
        "*TST?": lambda s: 0 if (status := s.status()) and status.health == "ok" else 1,
        "SYSTem:ERRor[:NEXT]?": Session.next_error,
        "SYSTem:ERRor:COUNt?": lambda s: len(s.registers.errors),
        "SYSTem:VERSion?": lambda s: "1999.0",
        "SYSTem:HEALth?": lambda s: string(now.summary() if (now := s.status()) else "unreachable"),
        "SYSTem:CHANnels?": lambda s: ",".join(map(string, s.follower.status().channels)),
        "STATus:QUEStionable[:EVENt]?": lambda s: s.registers.take("doubts"),
        "STATus:QUEStionable:CONDition?": lambda s: s.registers.doubt,
        "STATus:OPERation[:EVENt]?": lambda s: 0,
        "STATus:OPERation:CONDition?": lambda s: 0,
        "STATus:PRESet": lambda s: s.registers.enabled.update(doubts=0, operation=0),
        "INITiate[:IMMediate]": Session.initiate,
        "ABORt": Session.abort,
    }
    yield from ((pattern, Command(action)) for pattern, action in plain.items())
    yield "[SENSe]:SETTling", Command(Session.settle, one)
    yield "[SENSe]:SETTling?", Command(Session.settling, range(2))
    for pattern, register, most in (
        ("*ESE", "events", 255),
        ("*SRE", "service", 255),
        ("STATus:QUEStionable:ENABle", "doubts", 65535),
        ("STATus:OPERation:ENABle", "operation", 65535),
    ):
        yield pattern, Command(partial(Session.enable, register=register, most=most), one)
        yield f"{pattern}?", Command(lambda s, name=register: s.registers.enabled[name])
    for verb, fresh in ("MEASure", True), ("READ", True), ("FETCh", False):
        yield from ((f"{verb}:{node}?", command) for node, command in _queries(fresh))


def _queries(fresh: bool) -> Iterator[tuple[str, Command]]:
    for quantity in QUANTITIES:
        for smoothed in {False, quantity.smoothed}:
            action = partial(Session.reading, quantity=quantity, fresh=fresh, smoothed=smoothed)
            node = f"{quantity.scpi}:SMOothed" if smoothed else quantity.scpi
            yield node, Command(action, parameter_counts(quantity))
    yield "QUANtity", Command(partial(Session.reading_by_name, fresh=fresh), range(1, 4))
    yield "WINDow", Command(lambda s: s.window(fresh).seq)
    yield "TIME", Command(lambda s: string(s.window(fresh).time or ""))
    yield "FLAGs", Command(lambda s: string(" ".join(s.window(fresh).flags)))
    for node in "PINSt", "PST", "PLT":
        yield node, Command(partial(Session.flicker, quantity=node.lower()), range(1, 2))
    yield "EVENt", Command(Session.event, range(2))
    yield "EVENt:COUNt", Command(Session.event_count)


COMMANDS: Final = {header: command for pattern, command in _tree() for header in spellings(pattern)}
