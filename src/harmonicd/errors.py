"""The one exception base that every folder may import."""


class HarmonicdError(Exception):
    """Something the user can put right. The message names the cause and the cure."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise HarmonicdError(message)
