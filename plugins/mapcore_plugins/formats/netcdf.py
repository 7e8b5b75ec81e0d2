"""Posterior draws in the NetCDF layout that ArviZ opens."""

import io
from pathlib import Path

import h5netcdf
import xarray


def write(draws: xarray.Dataset, path: Path) -> None:
    # A slash would start a group.
    names = {name: str(name).replace("/", "_") for name in draws.data_vars}
    # HDF5 crashes the process if a write to disk fails, and older xarray writes groups only to disk.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        draws.rename_vars(names).dump_to_store(xarray.backends.H5NetCDFStore(file.create_group("posterior"), mode="w"))
    path.write_bytes(content.getbuffer())
