"""Collects the threads' reports, and derives the daemon's health and status record from them."""

import threading
import time
from collections import Counter, deque
from dataclasses import asdict
from typing import Any, Final, Literal

from harmonicd import __version__
from harmonicd.client import Flicker, Message, Status, VoltageEvent
from harmonicd.common.formatting import out_of_range
from harmonicd.dsp.meters.half_cycle_meter import HalfCycleBatch
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.window.frame import Frame
from harmonicd.measurement.encoding import rfc3339

from .clock import SampleClock
from .host_clock import monotonic_ns
from .ring import Ring

_RECENT_S: Final = 10.0
_SILENT_S: Final = 3.0
_LOAD_OVER_S: Final = 5.0
_BATCHES_PER_S: Final = 5
# A flicker value leaves the status when the next one is overdue.
_FLICKER_LASTS_S: Final = {"pinst": _SILENT_S, "pst": 660.0, "plt": 7260.0}


class Health:
    """The daemon's counters and health. Any thread may report to it, or ask for the status."""

    def __init__(self) -> None:
        self.state = "starting"
        self.windows = 0
        self.source: str | None = None
        self._lock: Final = threading.Lock()
        self._started_s: Final = time.monotonic()
        self._cpu: Final = deque([(self._started_s, time.process_time())])
        self._setup: Setup | None = None
        self._ring: Ring | None = None
        self._clock: SampleClock | None = None
        self._flagged_windows = self._gaps = self._lost_samples = self._faults = 0
        self._frame: Frame | None = None
        self._latency_s: float | None = None
        self._window_s = self._error_s = self._resumed_s = float("-inf")
        self.rate_problem: str | None = None
        self.origin_ns: int | None = None
        """When sample 0 would have been taken, on the monotonic clock."""
        self._flag_s: dict[str, float] = {}
        self._simulated = False
        self._inputs: list[dict[str, Any]] = []
        self._events: Final = Counter[str]()
        self._event_keys: Final[dict[str, tuple[str, float]]] = {}
        self._event: VoltageEvent | None = None
        self._peaks: Final = deque[dict[str, float]](maxlen=_BATCHES_PER_S)
        self._lamp_v: int | None = None
        self._flicker: Final[dict[str, tuple[float, dict[str, float]]]] = {}
        self._error: str | None = None
        self._error_time: str | None = None

    def begin(self, setup: Setup, ring: Ring, clock: SampleClock, simulated: bool) -> None:
        with self._lock:
            self._setup, self._ring, self._clock = setup, ring, clock
            self._simulated, self._inputs = simulated, list(map(asdict, setup.channels))

    def measuring(self) -> None:
        with self._lock:
            self.state, self._resumed_s, self._frame = "measuring", time.monotonic(), None
            self.origin_ns = None

    def note_rate(self, problem: str | None) -> None:
        if problem and not self.rate_problem:
            self.error(problem)
        self.rate_problem = problem

    def error(self, message: str, *, fault: bool = False) -> None:
        with self._lock:
            self._error, self._error_time = message, rfc3339(time.time_ns())
            self._error_s = time.monotonic()
            if fault:
                self._faults += 1
                self.state = "recovering"

    def window(self, frame: Frame, ended_ns: int) -> None:
        """Count a published window. It ended at `ended_ns` on the monotonic clock."""
        with self._lock:
            self._window_s = now = time.monotonic()
            self._latency_s = round((monotonic_ns() - ended_ns) / 1e9, 6)
            self._frame = frame
            self._flag_s |= dict.fromkeys(frame.flags, now)
            self.windows += 1
            self._flagged_windows += bool(frame.flags)
            self._gaps += "gap" in frame.flags
            self._lost_samples += int(frame.lost_samples)

    def metered(self, message: Message) -> None:
        """Count a meter's published record. An event's start and end records count as one."""
        record = message.decode() if message.kept else None
        with self._lock:
            if isinstance(record, VoltageEvent) and "misaligned" not in record.flags:
                key = record.run, record.start
                self._events[record.kind] += self._event_keys.get(record.kind) != key
                self._event, self._event_keys[record.kind] = record, key
            elif isinstance(record, Flicker):
                valid = {} if record.partial or record.flags else record.severities
                self._flicker[record.quantity] = time.monotonic(), valid

    def half_cycles(self, batch: HalfCycleBatch) -> None:
        channels = {} if batch.flags else batch.channels
        peaks = {
            name: max(series["pinst"]) for name, series in channels.items() if series.get("pinst")
        }
        with self._lock:
            self._peaks.append(peaks)
            self._lamp_v = batch.lamp_v
            highest = {name: max(old.get(name, 0.0) for old in self._peaks) for name in peaks}
            self._flicker["pinst"] = time.monotonic(), highest

    def status(self, run: str, stuck: list[str]) -> Status:
        with self._lock:
            now = time.monotonic()
            flags = sorted(flag for flag, at in self._flag_s.items() if now - at < _RECENT_S)
            health, reason = self._judge(now, flags, stuck)
            frame = None if health == "failing" else self._frame
            frequency_hz = float(frame.frequency_hz) if frame and frame.frequency_hz else None
            names = [channel.name for channel in self._setup.channels] if self._setup else []
            error_ppm = self._clock.error_ppm if self._clock else None
            return Status(
                run=run,
                time=rfc3339(time.time_ns()),
                state=self.state,
                health=health,
                reason=reason,
                version=__version__,
                source=self.source,
                sample_rate_hz=float(self._setup.sample_rate_hz) if self._setup else None,
                channels=names,
                inputs=self._inputs,
                locked=frequency_hz is not None,
                frequency_hz=frequency_hz,
                reference=names[frame.reference] if frame and frame.reference is not None else None,
                flags=flags,
                simulated=self._simulated,
                events=dict(self._events),
                last_event=self._event.summary() if self._event else None,
                last_event_time=self._event.time if self._event else None,
                flicker={
                    quantity: values
                    for quantity, (at_s, values) in self._flicker.items()
                    if values and now - at_s < _FLICKER_LASTS_S[quantity]
                },
                lamp_v=self._lamp_v,
                windows=self.windows,
                flagged_windows=self._flagged_windows,
                gaps=self._gaps,
                lost_samples=self._lost_samples,
                faults=self._faults,
                position=self._position(),
                uptime_s=round(now - self._started_s, 3),
                buffer_fill=round(self._ring.fill, 4) if self._ring else 0.0,
                load=self._load(now),
                latency_s=self._latency_s,
                clock_error_ppm=None if error_ppm is None else round(error_ppm, 2),
                clock_steps=self._clock.steps if self._clock else 0,
                last_error=self._error,
                last_error_time=self._error_time,
            )

    def _position(self) -> float | None:
        if self.state != "measuring" or self.origin_ns is None or self._setup is None:
            return None
        return round((monotonic_ns() - self.origin_ns) / 1e9 * self._setup.sample_rate_hz, 1)

    def _judge(
        self, now: float, flags: list[str], stuck: list[str]
    ) -> tuple[Literal["ok", "degraded", "failing"], str | None]:
        if self.state == "recovering":
            return "failing", f"waiting for the source: {self._error}"
        if self.state == "failed":
            return "failing", self._error
        if self.state != "measuring":
            return "failing", self.state
        if self.windows and self._resumed_s > max(self._window_s, now - _SILENT_S):
            return "degraded", f"measuring again after a fault: {self._error}"
        if self.rate_problem and now - self._window_s <= _SILENT_S:
            return "degraded", self.rate_problem
        if now - self._window_s > _SILENT_S:
            silence = f"for {now - self._window_s:.0f} s" if self.windows else "yet"
            detail = "".join(f"; the {name} thread is stuck" for name in stuck)
            return "failing", f"no window {silence}{detail}"
        if self._frame and self._frame.out_of_range_hz:
            cause = out_of_range(self._frame.out_of_range_hz, self._frame.nominal_frequency_hz)
            return "degraded", f"unlocked: {cause}"
        if flags:
            return "degraded", f"{', '.join(flags)} in the last {_RECENT_S:.0f} s"
        # After a fault, the window with the `gap` flag has not arrived yet.
        if now - self._error_s < _RECENT_S and self._window_s - self._error_s < _SILENT_S:
            return "degraded", self._error
        return "ok", None

    def _load(self, now: float) -> float:
        cpu_s = time.process_time()
        if now - self._cpu[-1][0] >= 0.5:
            self._cpu.append((now, cpu_s))
        while len(self._cpu) > 2 and now - self._cpu[0][0] > _LOAD_OVER_S:
            self._cpu.popleft()
        then, cpu_then_s = self._cpu[0]
        return round((cpu_s - cpu_then_s) / max(now - then, 0.5), 3)
