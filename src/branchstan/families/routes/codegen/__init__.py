"""A model to Stan text and Stan data."""
