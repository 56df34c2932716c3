"""A card and a bench that need no hardware."""
