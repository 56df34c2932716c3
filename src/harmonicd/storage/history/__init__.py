"""The SQLite history: its logger and its readers."""
