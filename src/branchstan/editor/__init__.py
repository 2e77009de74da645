"""The design editor: a local page over the public API."""
