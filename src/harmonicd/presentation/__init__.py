"""What `analyze` shows to people: the summary, the plot and the progress bar."""
