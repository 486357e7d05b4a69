"""Lines, CHIANTI files, the radiation field and statistical equilibrium."""

from sunpy_cledb.atomic._lines import LINES, ZEEMAN_CONSTANT, Line, identify_line

__all__ = ["LINES", "ZEEMAN_CONSTANT", "Line", "identify_line"]
