"""The web server: its routes, and its life from listening to a clean stop."""

import asyncio
import contextlib
import errno
import logging
import signal
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Final

from aiohttp import WSCloseCode, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from harmonicd.errors import HarmonicdError
from harmonicd.quantities import TRENDED

from .feed import Bench, Feed
from .guard import HEADERS, Guard
from .metrics import BenchCollector
from .recent import STEP_S_BY_SPAN_S
from .trend import TrendReader, check_history
from .viewer import Viewer
from .views import to_json

_MAX_PAGES: Final = 64
_MAX_QUESTION_BYTES: Final = 1024
_PING_S: Final = 30.0
_GOODBYE_S: Final = 1.0
# Not `mimetypes`: on Windows it reads the registry, where .js is often text/plain.
_CONTENT_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

_log = logging.getLogger(__name__)
_http_log = logging.getLogger(f"{__name__}.http")
# A malformed request is answered with 400, and is no fault of ours to log with a traceback.
_http_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


class _Routes:
    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._feeds: Final = {feed.bench.name: feed for feed in feeds}
        self._states: Final = [feed.state for feed in feeds]
        self._trends: Final = {
            feed: TrendReader(feed.state.trend, feed.bench.history) for feed in feeds
        }
        self._sockets: Final = set[web.WebSocketResponse]()
        self._registry: Final = CollectorRegistry()
        self._registry.register(BenchCollector(self._states))
        self._files: Final = {
            path.name: (path.read_bytes(), _CONTENT_TYPES[path.suffix])
            for path in Path(__file__).with_name("static").iterdir()
            if path.suffix in _CONTENT_TYPES
        }
        self._build: Final = zlib.crc32(b"".join(sorted(body for body, _ in self._files.values())))

    async def file(self, request: web.Request) -> web.Response:
        found = self._files.get(request.match_info.get("name", "index.html"))
        if found is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def metrics(self, request: web.Request) -> web.Response:
        body = generate_latest(self._registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def trend(self, request: web.Request) -> web.Response:
        quantity, span = request.query.get("quantity", ""), request.query.get("span_s", "")
        spans = [str(span_s) for span_s in STEP_S_BY_SPAN_S]
        if quantity not in TRENDED or span not in spans:
            raise web.HTTPBadRequest(
                text=f"quantity is one of {', '.join(TRENDED)}; span_s of {', '.join(spans)}.\n"
            )
        view = await self._trends[self._feed(request)].read(quantity, int(span))
        return web.Response(text=to_json(view), content_type="application/json")

    async def live(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._sockets) >= _MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{_MAX_PAGES} pages are open already.\n")
        socket = web.WebSocketResponse(
            heartbeat=_PING_S, timeout=_GOODBYE_S, max_msg_size=_MAX_QUESTION_BYTES, compress=False
        )
        self._sockets.add(socket)
        try:
            await socket.prepare(request)
            await Viewer(socket, self._feed(request), self._states, self._build).run()
        finally:
            self._sockets.discard(socket)
            # A transport that is merely closed waits for ever for a peer that no longer reads.
            if request.transport is not None and request.transport.get_write_buffer_size():
                request.transport.abort()
        return socket

    async def close_pages(self, app: web.Application) -> None:
        goodbyes = [socket.close(code=WSCloseCode.GOING_AWAY) for socket in self._sockets]
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*goodbyes), _GOODBYE_S)

    def _feed(self, request: web.Request) -> Feed:
        """The daemon that a request names, or else the first: the page compares the names."""
        return self._feeds.get(request.query.get("daemon", ""), next(iter(self._feeds.values())))


def _application(feeds: Sequence[Feed], guard: Guard) -> web.Application:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        guard.check(request)
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    routes = _Routes(feeds)
    app = web.Application(middlewares=[guarded])
    app.router.add_get("/", routes.file)
    app.router.add_get("/static/{name}", routes.file)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/page/trend", routes.trend)
    app.router.add_get("/page/live", routes.live, allow_head=False)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(routes.close_pages)
    return app


def serve(
    benches: Sequence[Bench],
    host: str,
    port: int,
    further_hosts: Iterable[str],
    on_listening: Callable[[str], None],
) -> None:
    """Serve until Ctrl-C or SIGTERM. `on_listening` is given the page's address."""
    guard = Guard(host, further_hosts)
    for bench in benches:
        if bench.history is not None:
            check_history(bench.history)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(benches, host, port, guard, on_listening))


async def _serve(
    benches: Sequence[Bench],
    host: str,
    port: int,
    guard: Guard,
    on_listening: Callable[[str], None],
) -> None:
    ends: asyncio.Queue[BaseException | None] = asyncio.Queue()
    # Windows has no such handlers, and there only Ctrl-C arrives.
    with contextlib.suppress(NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, ends.put_nowait, None)
    feeds = [Feed(bench, ends.put_nowait) for bench in benches]
    runner = web.AppRunner(
        _application(feeds, guard), access_log=None, logger=_http_log, shutdown_timeout=_GOODBYE_S
    )
    await runner.setup()
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        await _listen(runner, host, port)
        for feed in feeds:
            stack.enter_context(feed)
        # Told all at once, the threads wind down side by side.
        for feed in feeds:
            stack.callback(feed.stop)
        if guard.public:
            _log.warning("Other machines can read the dashboard: it has no password.")
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        on_listening(f"http://{f'[{shown}]' if ':' in shown else shown}:{runner.addresses[0][1]}/")
        if crash := await ends.get():
            raise crash


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            cause = "the port is in use; stop what uses it, or choose another with --port"
        elif code == errno.EACCES:
            cause = "this user may not open that port; choose one above 1023 with --port"
        else:
            cause = "that is no address of this machine; check --host"
        raise HarmonicdError(f"cannot listen on {host} port {port}: {cause}") from None
