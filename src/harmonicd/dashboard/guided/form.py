"""What a page says about a test, and the job and the command line that follow from it."""

import re
import shlex
import sys
from typing import Annotated, Final

import msgspec

from harmonicd.api.inputs import InputChoice
from harmonicd.api.judging import JudgeJob, plan_fields
from harmonicd.client.connection import Connection
from harmonicd.compliance.plan import STANDARDS
from harmonicd.errors import require

_LONGEST_S: Final = 7 * 86400
_OF_EQUIPMENT: Final = {name: own for name, own in STANDARDS.items() if not own.of_supply}
TAKES: Final = {
    name: ["duration", "skip", *(flag.name.split("/")[0][2:] for flag in standard.options)]
    for name, standard in _OF_EQUIPMENT.items()
}
"""By standard, its flags without their dashes."""

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=60, pattern="^[^=]*$")]


class FilledForm(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    standards: Annotated[list[str], msgspec.Meta(max_length=len(TAKES))]
    options: dict[str, bool | float | str | list[str]] = {}
    details: Annotated[dict[_Name, str], msgspec.Meta(max_length=20)] = {}

    def job(self, connection: Connection) -> JudgeJob:
        require(self.standards, "choose a standard")
        for name in self.standards:
            require(name in TAKES, f"{name!r} is no standard for equipment")
        known = {flag for flags in TAKES.values() for flag in flags}
        for name in self.options:
            require(name in known, f"there is no option {name!r}")
        fields = plan_fields({name.replace("-", "_"): v for name, v in self.options.items()})
        detail = [f"{name}={text}" for name, text in self.details.items()]
        job = JudgeJob.of(
            [], InputChoice({}), connection, standard=self.standards, detail=detail, **fields
        )
        for plan in job.plans:
            require(plan.skip_s + (plan.target_s or 0) <= _LONGEST_S, "a test lasts up to 7 days")
        return job

    def command(self, connection: Connection) -> str:
        """For a POSIX shell or, on Windows, for PowerShell."""
        words = ["harmonicd", "judge"]
        for name in self.standards:
            words += ["--standard", name]
        for name, value in self.options.items():
            if isinstance(value, bool):
                words += [f"--{name}"] if value else ["--unbalanced"] * (name == "balanced")
                continue
            for each in value if isinstance(value, list) else [value]:
                words += [f"--{name}", f"{each:.12g}" if isinstance(each, float) else each]
        for name, text in self.details.items():
            words += ["--detail", f"{name}={text}"]
        usual = Connection.of()
        if (connection.publish, connection.control) != (usual.publish, usual.control):
            words += ["--publish", connection.publish, "--control", connection.control]
        if connection.keys:
            words += ["--server-key", "FILE", "--client-key", "FILE"]
        return " ".join(map(_quote, [*words, "--report", "report.html"]))


def _quote(word: str) -> str:
    if sys.platform == "win32" and not re.fullmatch(r"[\w./:=-]+", word, re.ASCII):
        return "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'"
    return shlex.quote(word)
