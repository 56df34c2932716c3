"""Remembers which samples a source has flagged, so that results from them get the same flags."""

from typing import Final

_MAX_SPANS: Final = 1024


class SourceFlags:
    """The flagged spans of one stream. One thread may add while another reads."""

    def __init__(self) -> None:
        self._spans: dict[str, tuple[tuple[int, int], ...]] = {}

    def add(self, flag: str, first: int, end: int) -> None:
        """Flag the samples from `first` up to `end`. Add each flag's spans in order."""
        spans = self._spans.get(flag, ())
        if spans and spans[-1][1] >= first:
            spans, first = spans[:-1], spans[-1][0]
        if len(spans) >= _MAX_SPANS:  # Merge the oldest two, which can only flag too much.
            spans = ((spans[0][0], spans[1][1]), *spans[2:])
        self._spans = self._spans | {flag: (*spans, (first, end))}

    def within(self, start: float, end: float) -> tuple[str, ...]:
        """The flags of any sample in this span."""
        return tuple(
            flag
            for flag, spans in self._spans.items()
            if any(first < end and last > start for first, last in reversed(spans))
        )
