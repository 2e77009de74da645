"""Abundance and run timing from trap-efficiency trials."""
