"""Mauna Loa's filter instruments, UCoMP and CoMP."""

from sunpy_cledb.instruments.mauna_loa._cube import to_cube
from sunpy_cledb.instruments.mauna_loa._grouping import group_exposures
from sunpy_cledb.instruments.mauna_loa._inspect import inspect
from sunpy_cledb.instruments.mauna_loa._level2 import lend_widths
from sunpy_cledb.instruments.mauna_loa._product import Product
from sunpy_cledb.instruments.mauna_loa._velocity import VelocityFrame, velocity_frame
