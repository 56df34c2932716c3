"""What the view of the supply asks for, besides its trends."""

import asyncio
import functools
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from aiohttp import web

from harmonicd import itic_curve
from harmonicd.api.feeds import JudgeListener
from harmonicd.api.inputs import InputChoice
from harmonicd.api.judging import JudgeJob, Judgement, take_options
from harmonicd.compliance.families import FAMILY_OF
from harmonicd.compliance.report.files import render_report
from harmonicd.compliance.report.pdf import print_page
from harmonicd.compliance.supply.survey import WEEK_US
from harmonicd.errors import HarmonicdError, require
from harmonicd.storage.history.browsing import read_event, waveform_files
from harmonicd.storage.history.energy import read_energy
from harmonicd.storage.history.period import is_history

from ..answers import FORMS, Feeds, as_json, as_report, number, period
from ..feed import Bench, connection_of
from ..verdict_view import as_label, verdict_view
from .event_detail import event_view, read_samples

_NOT_KEPT: Final = (
    "`harmonicd log --waveforms DIR` keeps those of the time in which it runs, until it needs "
    "their room, and --history shows them here"
)
_NUMBERS: Final = ("nominal_voltage", "isc_il", "demand_current")


class SupplyRoutes:
    def __init__(self, feeds: Feeds) -> None:
        self._feeds: Final = feeds
        # Each of these takes up to seconds of a core, however many pages ask.
        self._reading: Final = asyncio.Lock()
        self._judging: Final = asyncio.Lock()

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/page/supply", self.overview),
            web.get("/page/event", self.event),
            web.get("/page/report", self.report),
        ]

    async def overview(self, request: web.Request) -> web.Response:
        feed, span = self._feeds.named(request), period(request)
        energy, history = feed.state.supply.energy, feed.bench.history
        logged = history is not None and is_history(history)
        if history and logged:
            async with self._reading:
                energy = await asyncio.to_thread(read_energy, history, *span)
        return as_json(
            {"energy": energy, "logged": logged, "itic": [itic_curve.UPPER, itic_curve.LOWER]}
        )

    async def event(self, request: web.Request) -> web.Response:
        feed, name = self._feeds.named(request), request.query.get("event", "")
        history, event = feed.bench.history, feed.state.supply.events.get(name, (None, None))[1]
        if event is None and history is not None:
            try:
                run, start, kind = name.split("_", 2)
                event = await asyncio.to_thread(read_event, history, run, kind, float(start))
            except ValueError:
                event = None
        if event is None:
            return as_json({"problem": "This event is no longer kept."})
        view = event_view(event)
        span = number(request, "from_s", -0.1), number(request, "to_s", event.duration_s + 0.1)
        try:
            async with self._reading:
                paths = await asyncio.to_thread(waveform_files, history, event) if history else []
                require(paths, _NOT_KEPT)
                view["samples"] = await asyncio.to_thread(
                    lambda: [trace for path in paths for trace in read_samples(path, event, *span)]
                )
        except HarmonicdError as error:
            view["no_samples"] = str(error)
        return as_json(view | {"span_s": span})

    async def report(self, request: web.Request) -> web.Response:
        """The verdict on a period or, with `form`, its report."""
        bench, standard = self._feeds.named(request).bench, request.query.get("standard", "")
        require(standard in FAMILY_OF and FAMILY_OF[standard].of_supply, "use en50160 or ieee519")
        form, span = request.query.get("form"), period(request)
        require(form in (None, *FORMS), f"form is one of {', '.join(FORMS)}")
        given = tuple((key, number(request, key)) for key in _NUMBERS if request.query.get(key))
        async with self._judging:
            if form is None:  # The history may have grown since this period was last judged.
                _judge.cache_clear()
            judgement = await asyncio.to_thread(_judge, bench, standard, span, given)
            if form is None:
                return as_json(verdict_view(judgement.outcomes[0]))
            content = await asyncio.to_thread(_render, judgement, form)
        day = datetime.fromtimestamp(span[0], UTC)
        return as_report(content, f"{standard}-{day:%Y-%m-%d}", form)


# The report must be of the very verdict that the page has just shown.
@functools.lru_cache(maxsize=1)
def _judge(
    bench: Bench, standard: str, span: tuple[float, float], given: tuple[tuple[str, float], ...]
) -> Judgement:
    if bench.history is None or not is_history(bench.history):
        raise HarmonicdError("a report needs a history; run `harmonicd log`, and give --history")
    since, until = (datetime.fromtimestamp(each, UTC) for each in span)
    short = (span[1] - span[0]) * 1e6 < WEEK_US - 1
    fields = take_options(dict(given, since=since, until=until, waive_duration=short))
    try:
        job = JudgeJob.of(
            [bench.history], InputChoice({}), connection_of(bench), standard=[standard], **fields
        )
        return job.carry_out(JudgeListener(), as_label)
    except HarmonicdError as error:
        raise HarmonicdError(error.worded(as_label)) from None


def _render(judgement: Judgement, form: str) -> bytes:
    content = render_report(judgement.outcomes, f".{form}")
    return (
        print_page(content, Path(tempfile.gettempdir(), "report.pdf")) if form == "pdf" else content
    )
