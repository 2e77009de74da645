"""Changing a YAML file in place, so that all that is not changed stays as it was typed."""
