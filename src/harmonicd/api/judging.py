"""`harmonicd.judge`, and what it returns."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, get_args, get_type_hints

from harmonicd.client.connection import Connection
from harmonicd.compliance.details import read_details, read_logo
from harmonicd.compliance.limit_tables import read_limits
from harmonicd.compliance.options import Flag
from harmonicd.compliance.plan import FLAGS, Plan, make_plans, topics_of
from harmonicd.compliance.report.files import check_reports, verdict_rows, write_reports
from harmonicd.compliance.report.summary import summarise
from harmonicd.compliance.standards.standard import Outcome
from harmonicd.compliance.survey.supply_limits import read_supply_limits
from harmonicd.compliance.verdict import Verdict
from harmonicd.errors import HarmonicdError, require

from .feeds import JudgeListener, judge_history, judge_live, judge_recording
from .inputs import InputChoice, PathLike, as_paths, refuse_unused
from .records import names
from .results import as_time

if TYPE_CHECKING:
    import pyarrow as pa

_WORST_FIRST: Final = ("invalid", "fail", "pass", "exempt")
_OF_CONNECTION: Final = ("publish", "control", "server_key", "client_key")
_TYPES: Final = get_type_hints(Plan)
_BY_KEYWORD: Final = {
    keyword: flag
    for flag in FLAGS
    for keyword in (flag.name.split("/")[0][2:].replace("-", "_"), flag.field)
}


def kind_of(flag: Flag) -> type:
    holds = _TYPES[flag.field]
    return next((k for k in (bool, float) if k in (holds, *get_args(holds))), str)


class Judgement:
    """The verdicts of one test, one for each standard. With one, its record's fields are here."""

    def __init__(self, outcomes: Sequence[Outcome], inputs: Sequence[Path | None] = ()) -> None:
        self.outcomes: Final = list(outcomes)
        self.records: Final = [outcome.record for outcome in outcomes]
        self._inputs: Final = inputs

    @property
    def verdict(self) -> str:
        """The worst of them: invalid, fail, pass or exempt."""
        return min((record.verdict for record in self.records), key=_WORST_FIRST.index)

    def report(self, *paths: PathLike) -> None:
        """Write each as .html, .pdf, .json or .csv."""
        check_reports(files := as_paths(paths), self._inputs)
        write_reports(self.outcomes, files)

    def summary(self) -> str:
        """What `harmonicd judge` prints."""
        return "\n\n".join("\n".join(summarise(record)) for record in self.records)

    def table(self) -> "pa.Table":
        """The rows of the CSV report."""
        import pyarrow as pa

        rows = [row for record in self.records for row in verdict_rows(record)]
        keys = dict.fromkeys(key for row in rows for key in row)
        return pa.table({key: [row.get(key) for row in rows] for key in keys})

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.records)

    def __getattr__(self, name: str) -> Any:
        if name not in Verdict.__struct_fields__:
            raise AttributeError(f"a verdict has no {name!r}")
        if len(self.records) > 1:
            raise AttributeError(f"each standard has its own {name}; take it from `records`")
        return getattr(self.records[0], name)

    def __repr__(self) -> str:
        return f"<Judgement: {'; '.join(f'{r.title} {r.verdict}' for r in self.records)}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


@dataclass(frozen=True)
class JudgeJob:
    """A test that has been asked for, and found to make sense."""

    plans: list[Plan]
    files: Sequence[Path]
    history: Path | None
    inputs: InputChoice
    connection: Connection
    used: list[Path | None]
    """The files that no report may replace."""

    @classmethod
    def of(
        cls,
        files: Sequence[Path],
        inputs: InputChoice,
        connection: Connection,
        *,
        standard: Sequence[str] = (),
        standard_edition: Sequence[str] = (),
        limits: Path | None = None,
        details: Path | None = None,
        detail: Sequence[str] = (),
        logo: Path | None = None,
        **fields: Any,
    ) -> "JudgeJob":
        """The further `fields` are those of a `Plan`."""
        live = not (files or inputs.has_arrays)
        if live:
            inputs.refuse("a live test, which takes the daemon's settings (or name a recording)")
        history = inputs.history_in(files)
        supply_limits = read_supply_limits(limits) if limits else None
        plans = make_plans(
            standard,
            standard_edition,
            live=live,
            limits=read_limits(limits) if limits and not supply_limits else None,
            supply_limits=supply_limits,
            details=read_details(details, detail),
            logo=read_logo(logo) if logo else "",
            **fields,
        )
        used = [*files, limits, details, logo, *inputs.files]
        return cls(plans, files, history, inputs, connection, used)

    def carry_out(self, listener: JudgeListener, plots: bool = True) -> Judgement:
        plans = self.plans
        topics = tuple(dict.fromkeys(topic for plan in plans for topic in topics_of(plan, plots)))
        if plans[0].live:
            outcomes = judge_live(plans, topics, self.connection, listener)
        elif self.history:
            outcomes = judge_history(plans, self.history, listener)
        else:
            outcomes = judge_recording(plans, topics, self.files, self.inputs, listener)
        return Judgement(outcomes, self.used)


def plan_fields(keywords: dict[str, Any]) -> dict[str, Any]:
    """Take those of a plan out of the keywords, checked as the command line checks its flags."""
    given = {key: keywords.pop(key) for key in [*keywords] if key in _BY_KEYWORD}
    flags = ((_BY_KEYWORD[key], key, value) for key, value in given.items() if value is not None)
    return {flag.field: _checked(flag, key, value) for flag, key, value in flags}


def _checked(flag: Flag, key: str, value: Any) -> Any:
    if flag.field in ("since", "until"):
        return as_time(value, end=flag.field == "until")
    if flag.parse:
        try:
            return flag.parse(
                ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            )
        except ValueError as error:
            raise HarmonicdError(f"{key}: {error}") from None
    if (kind := kind_of(flag)) is not str:
        fits = isinstance(value, numbers.Real) and isinstance(value, bool) == (kind is bool)
        require(fits, f"{key} is {value!r}; give {'True or False' if kind is bool else 'a number'}")
        return kind(value)
    if isinstance(value, Mapping):
        value = [f"{name}={year}" for name, year in value.items()]
    texts = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
    choices = {choice.lower(): choice for choice in flag.choices}
    for text in texts if choices else ():
        require(text.lower() in choices, f"{key} is {text!r}; use one of {', '.join(flag.choices)}")
    texts = [choices.get(text.lower(), text) for text in texts]
    if flag.field in ("standard", "standard_edition", "channels"):
        return tuple(texts)
    require(len(texts) == 1, f"give one {key}")
    return texts[0]


def judge(
    *paths: PathLike | Sequence[PathLike],
    limits: PathLike | None = None,
    details: PathLike | Mapping[str, object] | None = None,
    logo: PathLike | None = None,
    report: PathLike | Sequence[PathLike] = (),
    **options: Any,
) -> Judgement:
    """Judge files, a history, the arrays `voltage` and `current` or, with none, a running daemon.

    The keywords are the flags of `harmonicd judge`.
    """
    reach = {key: options.pop(key) for key in _OF_CONNECTION if key in options}
    fields, files = plan_fields(options), as_paths(paths)
    detail = list(names(options.pop("detail", ())))
    inputs = InputChoice.of_keywords(options, _BY_KEYWORD)
    if files or inputs.has_arrays:
        refuse_unused(reach, "a recording")
    if isinstance(details, Mapping):
        detail, details = detail + [f"{name}={text}" for name, text in details.items()], None
    given = {"limits": limits, "details": details, "logo": logo}
    fields |= {key: Path(path) for key, path in given.items() if path is not None}
    job = JudgeJob.of(files, inputs, Connection.of(**reach), detail=detail, **fields)
    check_reports(reports := as_paths([report]), job.used)
    judgement = job.carry_out(JudgeListener())
    judgement.report(*reports)
    return judgement
