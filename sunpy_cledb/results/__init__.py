"""What the package returns, and its files."""

from sunpy_cledb.results._estimates import (
    SINGLE_POINT_ADVICE,
    Estimate,
    estimates_of,
    flag_shares,
    flags_of,
    has_data,
    percent,
    single_point_maps,
)
from sunpy_cledb.results._fit_check import warn_if_misleading
from sunpy_cledb.results._layout import DERIVED, UNITS, Arrays, Item, Layout
from sunpy_cledb.results._map_cube import MapCube
from sunpy_cledb.results._maps import Maps, make_maps, maps_of
from sunpy_cledb.results._planes import Planes
from sunpy_cledb.results._result import Result, planes_of
from sunpy_cledb.results._run import layout_of, map_blocks, run_blocks
from sunpy_cledb.results._sequence import is_output, map_sequence, read_output
from sunpy_cledb.results._to_map import CYCLIC, DIVERGING
from sunpy_cledb.results.io._files import check_output

__all__ = ["Maps", "Result", "map_sequence"]
