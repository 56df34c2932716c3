"""The simulator: a card and a bench in software."""
