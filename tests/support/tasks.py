"""Functions for the runner's workers, which must be able to import them."""

import os
from pathlib import Path


def square(number):
    print("Printing must not disturb the replies.")
    if number < 0:
        raise ArithmeticError(f"{number} is negative")
    return [number**2, float("nan")]


def die_on_three(marker, number):
    """Ends its own process: once if there is a marker file to remember by, else every time."""
    if number == 3 and not (marker and Path(marker).exists()):
        if marker:
            Path(marker).touch()
        os._exit(1)
    return number
