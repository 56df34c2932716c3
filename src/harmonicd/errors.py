"""The base of every error that the user can put right."""

from .diagnostics import Part, Spelling, as_keyword, sentence


class HarmonicdError(Exception):
    """Something the user can put right. The message names the cause and the cure.

    Give the message in parts wherever it names a setting:
    `HarmonicdError("the file has no times; give ", Setting("rate_hz"))`.
    """

    def __init__(self, *parts: Part) -> None:
        super().__init__(sentence(parts, as_keyword))
        self.parts = parts

    def worded(self, spell: Spelling) -> str:
        """The message for one front end. `str(error)` is the one for Python."""
        return sentence(self.parts, spell)


def require(condition: object, *message: Part) -> None:
    if not condition:
        raise HarmonicdError(*message)
