"""The package's version, and that of the files it stores."""

__version__ = "0.1.0"

# Of design files and saved fits. Raising it needs a migration and a new set of test fixtures.
FORMAT_VERSION = 1
