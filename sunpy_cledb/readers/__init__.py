"""Recognise files, sort them into observations, and read them."""

from sunpy_cledb.readers._describe import describe
from sunpy_cledb.readers._pairing import SeveralObservationsError, find_frames, pair_by_time
from sunpy_cledb.readers._read import read
from sunpy_cledb.readers._stokes_fits import write_cube

__all__ = ["pair_by_time", "read", "write_cube"]
