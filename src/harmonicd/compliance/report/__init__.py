"""A verdict for people: terminal, page and files."""
