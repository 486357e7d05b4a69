"""Fits of line profiles. Private: arrays in, arrays out."""
