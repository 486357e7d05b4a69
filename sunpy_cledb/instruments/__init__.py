"""From the instruments' files to cubes."""

from sunpy_cledb.instruments._open import ForeignFileError, open_fits, unpacked
from sunpy_cledb.instruments._report import REPORT, Floors, Report
