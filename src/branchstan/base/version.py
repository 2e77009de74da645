"""The package's version, and that of the files it stores."""

__version__ = "0.1.0"

# Of saved fits and of design files. Raising one needs a migration and a new set of test fixtures.
FORMAT_VERSION = 2
DESIGN_VERSION = 1
