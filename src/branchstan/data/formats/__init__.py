"""One reader for each family of files. None of them knows a design."""
