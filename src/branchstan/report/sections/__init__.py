"""The sections that every family's report has."""
