"""A test on a thread of its own, so that it needs no page to stay open."""

import logging
import threading
import time
from typing import Any, Final

from harmonicd.api.feeds import JudgeListener, Tests
from harmonicd.api.judging import JudgeJob
from harmonicd.api.progress import share_done, waiting_for
from harmonicd.compliance import Judge, Plan, standing
from harmonicd.errors import HarmonicdError

from ..verdict_view import meters
from .store import KeptTest, KeptTestStore

_RENEW_S: Final = 0.5

_log = logging.getLogger(__name__)


class RunningTest(JudgeListener):
    """Pages read `view`, which is replaced whole and never changed."""

    def __init__(self, test: KeptTest, job: JudgeJob, store: KeptTestStore) -> None:
        self.test: Final = test
        self.view: dict[str, Any] = {"share": 0, "left_s": None, "prompt": "", "standards": []}
        self._job: Final = job
        self._store: Final = store
        self._stopping: Final = threading.Event()
        self._due_s = 0.0
        self.thread: Final = threading.Thread(target=self._run, name=f"test {test.name}")
        self.thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def stopping(self) -> bool:
        return self._stopping.is_set()

    def step(self, running: Tests, read: float) -> None:
        if time.monotonic() < self._due_s:
            return
        self._due_s = time.monotonic() + _RENEW_S
        lefts_s = [_left_s(judge, plan) for judge, plan in running]
        self.view = {
            "share": min(share_done(judge, plan) or 0 for judge, plan in running),
            "left_s": None if None in lefts_s else max(filter(None, lefts_s), default=0),
            "prompt": max(judge.prompt for judge, _ in running),
            "standards": [_so_far(judge, plan) for judge, plan in running],
        }

    def _run(self) -> None:
        test = self.test
        try:
            judgement = self._job.carry_out(self)
            self.view = self.view | {"share": 1, "left_s": 0, "prompt": "Writing the report."}
            test.verdict, test.problem = judgement.verdict, None
            self._store.save(test, judgement.outcomes)
        except HarmonicdError as error:
            test.verdict, test.problem = "invalid", str(error)
            _log.warning("The test %s has no result: %s", test.name, error)
            try:
                self._store.save(test)
            except HarmonicdError as further:
                _log.warning("%s", further)


def _left_s(judge: Judge, plan: Plan) -> float | None:
    share = share_done(judge, plan)
    return None if share is None else (1 - share) * (plan.skip_s + (plan.target_s or 0))


def _so_far(judge: Judge, plan: Plan) -> dict[str, Any]:
    if not judge.observed_s:
        return {"title": plan.title, "standing": waiting_for(judge, plan), "meters": []}
    record = judge.so_far()
    return {"title": plan.title, "standing": standing(record), "meters": meters(record)}
