"""Serves one open page over a WebSocket.

Each request from the page gets one answer, with the latest data. So nothing queues up for a slow
page. A page in a background tab gets only enough answers to keep its title correct.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Annotated, Any, Final, Literal

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from harmonicd.client import Waveform, Window

from .feed import Feed
from .state import BenchState
from .views import to_json, waveform_view, window_view

_LONGEST_QUIET_S: Final = 0.5
# A waveform arrives just after its window. Sending both in one answer halves the page's drawing.
_WAVEFORM_WAIT_S: Final = 0.05
# The two subscriptions are not synchronised. A waveform more windows away than this is not shown.
_WAVEFORM_SLACK_WINDOWS: Final = 3


class _Wish(msgspec.Struct, frozen=True):
    """The page's choice of data to show."""

    positions: Annotated[frozenset[int], msgspec.Meta(max_length=6)] = frozenset()
    limit_class: Literal["A", "B", "C", "D"] | None = None
    waveform_cycles: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 0
    hold: bool = False
    hidden: bool = False


class _Question(msgspec.Struct, frozen=True):
    wish: _Wish
    clock_s: float
    """The time on the page's clock. The answer continues it, so the page can work out its age."""


class Viewer:
    def __init__(
        self, socket: web.WebSocketResponse, feed: Feed, benches: Sequence[BenchState], build: int
    ) -> None:
        """The page shows `feed`, and lists `benches`. It reloads itself if `build` changes."""
        self._build: Final = build
        self._socket: Final = socket
        self._feed: Final = feed
        self._state: Final = feed.state
        self._benches: Final = benches
        self._asked: Final = asyncio.Event()
        self._news: Final = asyncio.Event()
        self._question = _Question(_Wish(), 0.0)
        self._asked_at = 0.0
        self._sent_wish: _Wish | None = None
        self._sent_events: int | None = None
        self._window: Window | None = None
        self._waveform: Waveform | None = None

    async def run(self) -> None:
        """Serve the page until it goes away."""
        self._state.watchers.add(self._news)
        try:
            async with asyncio.TaskGroup() as tasks:
                answering = tasks.create_task(self._answer())
                await self._listen()
                answering.cancel()
        finally:
            self._state.watchers.discard(self._news)

    async def _listen(self) -> None:
        async for message in self._socket:
            if message.type is WSMsgType.ERROR:
                return
            try:
                self._question = msgspec.json.decode(message.data, type=_Question)
            except (msgspec.DecodeError, RecursionError):
                await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA)
                return
            self._asked_at = time.monotonic()
            self._asked.set()
            if self._question.wish != self._sent_wish:
                self._news.set()
            if self._question.wish.waveform_cycles:
                self._feed.want_waveforms()

    async def _answer(self) -> None:
        with contextlib.suppress(ConnectionError):
            while await self._asked.wait():
                if self._question.wish.hidden:
                    await asyncio.sleep(_LONGEST_QUIET_S)
                await self._wait_for_news(_LONGEST_QUIET_S)
                if self._waveform_is_due():
                    await self._wait_for_news(_WAVEFORM_WAIT_S)
                self._asked.clear()
                await self._socket.send_str(to_json(self._compose()))

    async def _wait_for_news(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._news.wait()
        self._news.clear()

    def _waveform_is_due(self) -> bool:
        window, waveform = self._state.window, self._state.waveform
        return window is not None and waveform is not None and waveform.seq != window.seq

    def _compose(self) -> dict[str, Any]:
        """Build the next answer. Records that the page already has are left out."""
        state, wish = self._state, self._question.wish
        answer: dict[str, Any] = {
            "clock_s": self._question.clock_s + time.monotonic() - self._asked_at,
            "build": self._build,
            "daemon": state.name,
            "daemons": [{"name": bench.name, "health": _health(bench)} for bench in self._benches],
            "health": _health(state),
            "reason": state.reason,
            "status": state.status,
            "recent_flags": state.recent_flags,
            "age_s": state.age_s,
            "fresh_for_s": state.fresh_for_s,
        }
        held = wish.hold and self._window is not None
        window = self._window if held else state.window
        waveform = self._waveform if held else _waveform_for(window, state.waveform)
        if wish != self._sent_wish or window is not self._window:
            answer["window"] = window and window_view(window, wish.positions, wish.limit_class)
        if wish != self._sent_wish or waveform is not self._waveform:
            answer["waveform"] = None
            if waveform is not None and wish.waveform_cycles:
                answer["waveform"] = waveform_view(waveform, wish.positions, wish.waveform_cycles)
        if state.events.version != self._sent_events:
            answer["events"] = list(state.events.entries)
            answer["last_of_supply"] = state.events.last_of_supply
        self._window, self._waveform = window, waveform
        self._sent_wish, self._sent_events = wish, state.events.version
        return answer


def _health(state: BenchState) -> str | None:
    return "starting" if state.starting else state.health


def _waveform_for(window: Window | None, waveform: Waveform | None) -> Waveform | None:
    if window is None or waveform is None or waveform.run != window.run:
        return None
    return waveform if abs(waveform.seq - window.seq) <= _WAVEFORM_SLACK_WINDOWS else None
