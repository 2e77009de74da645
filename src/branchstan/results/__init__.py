"""The fit: summaries, checks, comparison, saving and loading."""
