"""The summary and the plots of a recording, and the progress bar."""
