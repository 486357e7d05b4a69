"""The table of populations and alignments, and the forward model."""

from sunpy_cledb.database._database import Database
from sunpy_cledb.database._synthesize import synthesize

__all__ = ["Database", "synthesize"]
