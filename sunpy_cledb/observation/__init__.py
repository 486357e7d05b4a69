"""Observed Stokes parameters, checked and put in one frame."""

from sunpy_cledb._utils import pickling  # For the collections that we return.
from sunpy_cledb.observation._blocks import Blocks
from sunpy_cledb.observation._indexing import crop, indexed_region
from sunpy_cledb.observation._measurements import Measurements, signal_flags
from sunpy_cledb.observation._observation import Observation, blocks_of, check_frame, check_observation
from sunpy_cledb.observation.inputs._channel import Channel, describe_line
from sunpy_cledb.observation.inputs._units import Intensity, parse_unit
from sunpy_cledb.observation.sources._arrays import broadcast_like
from sunpy_cledb.spectra import LineFit

__all__ = ["LineFit", "Observation"]
