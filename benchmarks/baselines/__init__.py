"""The usual ways of fitting a multistate model, written here to be timed against."""
