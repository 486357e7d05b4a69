"""The sunpy-cledb command."""
