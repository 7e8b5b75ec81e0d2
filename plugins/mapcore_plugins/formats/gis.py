"""Shapefiles, dBase, GeoPackage and GeoJSON, through GDAL."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely

from mapcore import InputError, InputFile, MapcoreWarning, Note, Table
from mapcore_plugins.formats import shapefile


def read(file: InputFile, folder: str = "") -> Table | pd.DataFrame:
    """`folder` is where in a zip file the layers are."""
    assert file.path is not None
    source = f"/vsizip/{file.path.absolute().as_posix()}/{folder}" if folder else file.path
    if file.path.suffix.lower() == ".json" and b'"summary"' in file.content()[:200]:
        raise InputError(f"{file.title} is a result, not data. In Python, mapcore.Fit.read opens it.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")
        layer = _layer(file, source)
        # Read as UTF-8, a dBase file's column names could fail before its driver is known.
        info = pyogrio.read_info(source, layer=layer, encoding=shapefile.RAW)
        if info["driver"] == "ESRI Shapefile":
            return shapefile.read(file, source, folder, layer)
        info = pyogrio.read_info(source, layer=layer)
        is_json = info["driver"] == "GeoJSON"
        extra = {"DATE_AS_STRING": "YES"} if is_json else {"encoding": file.encoding}
        frame = pyogrio.read_dataframe(source, layer=layer, fid_as_index=True, force_2d=True, **extra)
    # GDAL keeps a GeoPackage's key, and a GeoJSON feature's numeric id, apart from the other columns.
    numbered = is_json and not np.array_equal(frame.index, np.arange(len(frame)))
    key = info["fid_column"] or ("id" if numbered else None)
    return frame.rename_axis(key) if key else frame.reset_index(drop=True)


def _layer(file: InputFile, source: Path | str) -> str:
    layers = dict(pyogrio.list_layers(source))
    spatial = [name for name, kind in layers.items() if kind] or list(layers)
    if len(layers) == 1 or (file.layer is None and len(spatial) == 1):
        return str(spatial[0])
    if file.layer not in layers:
        raise InputError(f"{file.title} has the layers {', '.join(layers)}. Choose one with --layer.")
    return str(file.layer)


def write_geopackage(layers: Mapping[str, pd.DataFrame], path: Path) -> None:
    for name, table in layers.items():
        if len(table):
            # Version 1.4 makes older releases of GDAL, and so of QGIS and R's sf, warn.
            options = {"layer": name, "driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}
            try:
                _write_layer(_with_free_names(table, {"fid", "geom"}), path, **options)
            except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
                # SQLite's messages do not always tell a full disk, and the system's do.
                with path.open("ab") as file:
                    file.write(bytes(1 << 20))
                raise


def write_geojson(areas: pd.DataFrame, path: Path) -> None:
    """RFC 7946: longitude and latitude, with outer rings anticlockwise."""
    if areas.crs is None:
        message = "GeoJSON is in longitude and latitude, but these coordinates have no known system and are written as "
        _warn(f"{message}they are. Name theirs with --crs, or write .gpkg.", "crs-unknown")
        areas, options = areas.set_geometry(shapely.orient_polygons(areas.geometry.to_numpy())), {}
    else:
        areas, options = areas.to_crs("OGC:CRS84"), {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}
    # GDAL does not notice every failed write.
    content = io.BytesIO()
    _write_layer(_with_free_names(areas, set()), content, layer="areas", driver="GeoJSON", layer_options=options)
    path.write_bytes(content.getvalue())


def _with_free_names(table: pd.DataFrame, taken: set[str]) -> pd.DataFrame:
    """GDAL ignores case. The columns of groups come first, so it is they that give way."""
    names = {}
    for column in table.columns[::-1]:
        name = column
        while name.lower() in taken:
            name = f"by_{name}"
        taken, names[column] = taken | {name.lower()}, name
        if name != column:
            _warn(f"The column '{column}' is written as '{name}', since the format has that name already.", "renamed")
    return table.rename(columns=names)


def _warn(message: str, code: str) -> None:
    warnings.warn(Note(message, code=code), MapcoreWarning, stacklevel=2)


def _write_layer(table: pd.DataFrame, target: Path | io.BytesIO, **options: object) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(table, target, **options)
