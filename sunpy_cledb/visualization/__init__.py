"""Plots of observations and results."""
