"""From a sheet of cells to counts."""
