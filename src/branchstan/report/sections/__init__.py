"""The sections of a route model's report."""
