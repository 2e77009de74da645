"""The folders that ship with the package."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """``stan_templates`` or ``examples``, from a checkout or from an installed wheel."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parents[1] / folder
