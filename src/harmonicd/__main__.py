"""`python -m harmonicd`."""

from .cli import main

main()
