"""A subscriber that answers SCPI on a raw socket, as a bench analyser does."""
