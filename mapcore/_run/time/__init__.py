"""Fits of data with time: of all cells at once, or of each period against one standard."""
