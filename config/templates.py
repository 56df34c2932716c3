"""The commented example files that come with the package."""

from importlib.resources import files


def examples() -> dict[str, str]:
    """Each example's text by its name. Its first line says what it is for."""
    folder = files(__package__) / "examples"
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name)
        if entry.name.endswith(".toml")
    }
