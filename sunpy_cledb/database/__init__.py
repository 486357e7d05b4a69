"""The table of populations and alignments, and the forward model."""
