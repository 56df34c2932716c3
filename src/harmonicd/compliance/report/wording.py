"""A verdict's sentences as a customer gets them: each once, and without advice on flags."""

import re
from collections.abc import Iterable, Sequence
from typing import Final

from ..verdict import Margin, Verdict

_FLAG: Final = re.compile(r"(?<![\w-])--[a-z]|`")
_NUMBER: Final = re.compile(r"(?<!order )(?<![\w.])[-+]?\d+(\.\d+)?( m?A)?")


def without_flags(text: str) -> str:
    """Each sentence up to the clause that names a flag or a command."""
    text = re.sub(r" \([^()]*--[a-z][^()]*\)|,? (from|by) --[a-z-]+(?=[.,])", "", text)
    text = re.sub(r": chosen with --[a-z]+", "", text)
    kept = []
    for sentence in re.split(r"(?<=[.?]) (?=[A-Z-])", text):
        if found := _FLAG.search(sentence):
            clauses = re.match(r".*(?=[;:] )", sentence[: found.start()])
            sentence = f"{clauses[0]}." if clauses else ""
        kept.append(sentence)
    return " ".join(filter(None, kept))


def once(texts: Iterable[str], record: Verdict) -> list[str]:
    """Of texts that differ only in a channel and in numbers, the first, which names the others.

    Failures come worst first, so the figures that are kept are the worst phase's.
    """
    names = {*record.phases, *(check.phase for check in record.checks)}
    names |= {channel.name for channel in record.instrument.channels}
    either = "|".join(map(re.escape, sorted(filter(None, names), key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\w)(?:{either or '(?!)'})(?!\w)")
    groups: dict[str, dict[str, str]] = {}
    for text in texts:
        found = pattern.findall(text)
        key = _NUMBER.sub("0", pattern.sub("", text)) if len(found) == 1 else text
        if (name := "".join(found)) in groups.get(key, ()):
            key = text
        groups.setdefault(key, {})[name] = text
    merged = []
    for group in groups.values():
        (_, first), *others = group.items()
        likewise = f"; likewise {' and '.join(sorted(name for name, _ in others))}" * bool(others)
        merged.append(first.removesuffix(".") + likewise + "." * first.endswith("."))
    return merged


def for_customer(texts: Iterable[str], record: Verdict) -> list[str]:
    return [*filter(None, map(without_flags, once(texts, record)))]


def by_rule(failures: Sequence[Margin]) -> list[tuple[Margin, str]]:
    """The worst phase for each quantity and rule, and the names of all that fail it."""
    groups: dict[tuple[str, str], list[Margin]] = {}
    for failure in failures:
        groups.setdefault((failure.quantity, failure.rule), []).append(failure)
    return [(own[0], ", ".join(each.phase for each in own)) for own in groups.values()]
