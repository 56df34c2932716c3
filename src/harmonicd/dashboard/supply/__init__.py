"""The server's part of the Supply view: events, flicker and energy, and the report on a period."""
