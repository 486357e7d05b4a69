"""The sunpy-cledb command."""

from sunpy_cledb.cli._main import main

__all__ = ["main"]
