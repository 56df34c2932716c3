"""The web server: its guard and headers, and its life from listening to a clean stop."""

import asyncio
import contextlib
import errno
import logging
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Final

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from platformdirs import user_data_path

from harmonicd.errors import HarmonicdError, require

from .answers import Feeds
from .feed import Bench, Feed
from .guard import HEADERS, Guard
from .guided.routes import GuidedRoutes
from .live_routes import GOODBYE_S, LiveRoutes
from .pages import Pages
from .supply.routes import SupplyRoutes
from .trend import check_history

_MAX_BODY_BYTES: Final = 16_384

_log = logging.getLogger(__name__)
_http_log = logging.getLogger(f"{__name__}.http")
# A malformed request is answered with 400, and is no fault of ours to log with a traceback.
_http_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


def _application(
    daemons: Sequence[Feed], guard: Guard, tests: Path | None = None
) -> web.Application:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        guard.check(request)
        try:
            return await handler(request)
        except HarmonicdError as error:
            raise web.HTTPBadRequest(text=str(error)) from None

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers["Server"] = "harmonicd"
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)

    pages, feeds = Pages(), Feeds(daemons)
    live, guided = LiveRoutes(feeds, pages.build), GuidedRoutes(feeds, tests)
    app = web.Application(middlewares=[guarded], client_max_size=_MAX_BODY_BYTES)
    app.add_routes([*pages.table(), *live.table(), *SupplyRoutes(feeds).table(), *guided.table()])
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(live.close_pages)
    app.on_cleanup.append(guided.stop_all)
    return app


def serve(
    benches: Sequence[Bench],
    host: str,
    port: int,
    further_hosts: Iterable[str],
    on_listening: Callable[[str], None],
    *,
    tests: Path | None = None,
    allow_tests: bool = False,
) -> None:
    """Serve until Ctrl-C, SIGTERM or SIGHUP. `on_listening` is given the page's address.

    `tests` is the folder for guided tests. Where other machines can reach the page, they also
    need `allow_tests`.
    """
    guard = Guard(host, further_hosts)
    tests = (tests or user_data_path("harmonicd", False) / "tests").absolute()
    require(tests.is_dir() or not tests.exists(), f"--tests {tests} is a file; give a folder")
    folder = tests if guard.private or allow_tests else None
    for bench in benches:
        if bench.history is not None:
            check_history(bench.history)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(benches, host, port, guard, folder, on_listening))


async def _serve(
    benches: Sequence[Bench],
    host: str,
    port: int,
    guard: Guard,
    tests: Path | None,
    on_listening: Callable[[str], None],
) -> None:
    ends: asyncio.Queue[BaseException | None] = asyncio.Queue()
    # Windows has no such handlers, and there only Ctrl-C arrives.
    if sys.platform != "win32":
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:  # As it is under nohup.
                asyncio.get_running_loop().add_signal_handler(number, ends.put_nowait, None)
    feeds = [Feed(bench, ends.put_nowait) for bench in benches]
    app = _application(feeds, guard, tests)
    runner = web.AppRunner(app, access_log=None, logger=_http_log, shutdown_timeout=GOODBYE_S)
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
            doing = "read the dashboard" + " and run tests" * bool(tests)
            _log.warning("Other machines can %s: it has no password.", doing)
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
