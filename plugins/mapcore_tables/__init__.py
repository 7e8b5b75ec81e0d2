"""From files and frames to `Areas`."""
