"""The options of a test of a supply."""

from datetime import UTC, datetime
from typing import Any, Final, Self

from pydantic import InstanceOf, StrictBool, ValidationInfo, field_validator, model_validator

from harmonicd.diagnostics import Setting
from harmonicd.errors import HarmonicdError, require
from harmonicd.storage.times import parse_time

from ..core.options import AboveZero, Options, option
from .supply_limits import SupplyLimits, built_in

WEEK_S: Final = 7 * 86400
_HEADING: Final = "A supply (EN 50160, IEEE 519)"


class SupplyOptions(Options):
    limits: InstanceOf[SupplyLimits] | None = None

    since: datetime | None = option(
        None, "From", "The period's start, written as for export.", _HEADING, metavar="TIME"
    )
    until: datetime | None = option(None, "To", "The period's end.", _HEADING, metavar="TIME")
    waive_duration: StrictBool = option(
        False, "Accept less than a week", "Accept less than a week. The verdict says so.", _HEADING
    )
    isc_il: AboveZero | None = option(
        None,
        "Short-circuit ratio",
        "IEEE 519: the short-circuit ratio.",
        _HEADING,
        unset="under 20",
    )
    demand_current_a: AboveZero | None = option(
        None,
        "Demand current",
        "IEEE 519: the demand current IL.",
        _HEADING,
        unset="the highest 15 min demand in the data",
    )

    @property
    def table(self) -> SupplyLimits:
        return self.limits or built_in(self.standard or "")

    @property
    def live_s(self) -> float | None:
        return None if self.until else float(WEEK_S)

    @property
    def period(self) -> tuple[datetime | None, datetime | None]:
        return self.since, self.until

    def topics(self, plots: bool) -> tuple[str, ...]:
        table = self.table
        intervals = {each.interval for limit in table.limit for each in table.criteria_of(limit)}
        # The 10 s values show how long an event lasted if its end was never reported.
        return tuple(
            f"{'flicker' if interval == '2h' else 'aggregate'}/{interval}"
            for interval in sorted(intervals | {"10s", "10min"})
        )

    @field_validator("since", "until", mode="before")
    @classmethod
    def _time(cls, value: Any, info: ValidationInfo) -> datetime | None:
        if value is None:
            return None
        if isinstance(value, str):
            return parse_time(value, datetime.now(UTC), end=info.field_name == "until")
        if not isinstance(value, datetime):
            raise ValueError("give a datetime, or a time as text")
        return value if value.tzinfo else value.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        since, until = Setting("since"), Setting("until")
        if self.skip_s not in (0, Options.model_fields["skip_s"].default):
            raise HarmonicdError(Setting("skip_s"), " does not apply to a supply; use ", since)
        if self.until and self.duration_s:
            duration = Setting("duration_s")
            raise HarmonicdError(until, " and ", duration, " both end the period; give one")
        if self.since and self.until:
            require(self.since < self.until, since, " must be before ", until)
        return self
