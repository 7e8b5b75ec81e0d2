"""Posterior draws in the NetCDF layout that ArviZ opens."""

import io
from pathlib import Path

import xarray


def write(draws: xarray.Dataset, path: Path) -> None:
    # A slash would start a group.
    names = {name: str(name).replace("/", "_") for name in draws.data_vars}
    # HDF5 crashes the process if a write to disk fails.
    content = io.BytesIO()
    draws.rename_vars(names).to_netcdf(content, group="posterior", engine="h5netcdf")  # type: ignore[call-overload]
    path.write_bytes(content.getbuffer())
