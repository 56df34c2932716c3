"""One test that has been asked for, with options that are known to make sense."""

from dataclasses import dataclass, field

from harmonicd.client.topics import METERED

from .family import Family, Standard
from .options import Options


@dataclass(frozen=True)
class Plan:
    family: Family
    standard: Standard
    options: Options
    details: dict[str, str] = field(default_factory=dict)
    """The user's entries for the head of the report."""
    logo: str = ""
    """As a data: URL."""

    @property
    def title(self) -> str:
        edition = self.standard.editions.get(self.options.edition or "", "")
        return self.standard.title + edition + self.options.title_suffix

    def topics(self, plots: bool) -> tuple[str, ...]:
        """The topics that a `Judge` must be fed, with or without a report's plots."""
        return ("window", *METERED, *self.options.topics(plots))
