"""Flags that a source gives its own samples, for every result that rests on those."""

from typing import Final

_MOST_SPANS: Final = 1024


class SourceFlags:
    """One thread may add while another asks."""

    def __init__(self) -> None:
        self._spans: dict[str, tuple[tuple[int, int], ...]] = {}

    def add(self, flag: str, first: int, end: int) -> None:
        """Give each flag's spans in their order."""
        spans = self._spans.get(flag, ())
        if spans and spans[-1][1] >= first:
            spans, first = spans[:-1], spans[-1][0]
        if len(spans) >= _MOST_SPANS:  # Joining two flags too much, never too little.
            spans = ((spans[0][0], spans[1][1]), *spans[2:])
        self._spans = self._spans | {flag: (*spans, (first, end))}

    def within(self, start: float, end: float) -> tuple[str, ...]:
        return tuple(
            flag
            for flag, spans in self._spans.items()
            if any(first < end and last > start for first, last in reversed(spans))
        )
