"""DKIST's Cryo-NIRSP and DL-NIRSP."""

from sunpy_cledb.instruments.dkist._asdf import load_dataset
from sunpy_cledb.instruments.dkist._cube import spectrograph, to_cube
from sunpy_cledb.instruments.dkist._dataset import Dataset, frame_paths, is_dataset, middle_header, tiles_of
from sunpy_cledb.instruments.dkist._frames import OnDemand
