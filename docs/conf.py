"""Sphinx configuration. The build uses no network, and a warning in an example fails it."""

import os
import warnings

from astropy.utils import iers

import sunpy_cledb

os.environ["MPLBACKEND"] = "agg"
iers.conf.auto_download = False
iers.conf.auto_max_age = None

project = "sunpy_cledb"
author = "The sunpy_cledb developers"
copyright = author
release = sunpy_cledb.__version__

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_automodapi.automodapi",
    "sphinx_changelog",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
default_role = "py:obj"
autodoc_typehints = "none"
automodapi_toctreedirnm = "api"
napoleon_google_docstring = False
napoleon_use_rtype = False
plot_html_show_formats = plot_html_show_source_link = False

html_theme = "sunpy"
html_title = project


def fail_on_warnings(gallery_conf, name):
    warnings.simplefilter("error", sunpy_cledb.CledbWarning)
    warnings.simplefilter("error", RuntimeWarning)


sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "generated/gallery",
    "within_subsection_order": "FileNameSortKey",
    "reset_modules": ("matplotlib", fail_on_warnings),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}
# The configuration holds a function, which Sphinx cannot cache.
suppress_warnings = ["config.cache"]
