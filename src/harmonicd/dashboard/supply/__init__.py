"""The view of the supply: its events, flicker and energy, and the report on a period."""
