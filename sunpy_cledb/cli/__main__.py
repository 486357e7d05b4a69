"""Run the command as ``python -m sunpy_cledb.cli``."""

import sys

from sunpy_cledb.cli import main

if __name__ == "__main__":
    sys.exit(main())
