"""The commented example files that come with the package."""

from importlib.resources import files


def examples() -> dict[str, str]:
    """The text of each example, by name. An example's first line describes it."""
    folder = files(__package__) / "examples"
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name)
        if entry.name.endswith(".toml")
    }
