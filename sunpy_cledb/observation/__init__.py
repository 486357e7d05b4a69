"""Observed Stokes parameters, checked and put in one frame."""
