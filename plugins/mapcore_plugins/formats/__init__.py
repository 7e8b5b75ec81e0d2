"""Files of other programs: Excel, Parquet, Stata, R, GIS, NetCDF and graphs of neighbours."""

from mapcore import Format, hookimpl

mapcore_api = 1


@hookimpl
def mapcore_formats() -> list[Format]:
    return [
        Format(
            name="workbook",
            summary="Excel and OpenDocument workbooks",
            # By content, not extension: sites such as CDC WONDER serve text as .xls.
            signatures=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
            read=f"{__name__}.workbook:read",
        ),
        Format(
            name="excel",
            summary="An Excel workbook with a sheet for each table",
            extensions=".xlsx",
            write=f"{__name__}.workbook:write",
            holds="tables",
        ),
        Format(
            name="parquet",
            summary="Parquet and GeoParquet",
            extensions=(".parquet", ".pq"),
            read=f"{__name__}.parquet:read",
            write=f"{__name__}.parquet:write",
        ),
        Format(name="stata", summary="Stata data", extensions=".dta", read=f"{__name__}.stata:read"),
        Format(
            name="rds",
            summary="One R object",
            extensions=".rds",
            read=f"{__name__}.r.reader:read",
            read_neighbors=f"{__name__}.r.neighbors:read",
            write=f"{__name__}.r.writer:write",
            holds="object",
        ),
        Format(
            name="rdata",
            summary="An R workspace",
            extensions=(".rdata", ".rda"),
            read=f"{__name__}.r.reader:read",
            read_neighbors=f"{__name__}.r.neighbors:read",
        ),
        Format(
            name="zip",
            summary="A zipped table or shapefile",
            extensions=".zip",
            read=f"{__name__}.archive:read",
        ),
        Format(
            name="gis",
            summary="Shapefiles, dBase, FlatGeobuf and GeoJSON",
            extensions=(".shp", ".dbf", ".fgb", ".json"),
            read=f"{__name__}.gis:read",
        ),
        Format(
            name="geopackage",
            summary="GeoPackage",
            extensions=".gpkg",
            read=f"{__name__}.gis:read",
            write=f"{__name__}.gis:write_geopackage",
            holds="layers",
        ),
        Format(
            name="geojson",
            summary="GeoJSON",
            extensions=".geojson",
            read=f"{__name__}.gis:read",
            write=f"{__name__}.gis:write_geojson",
            holds="map",
        ),
        Format(
            name="netcdf",
            summary="Posterior draws, for ArviZ",
            extensions=".nc",
            write=f"{__name__}.netcdf:write",
            holds="draws",
        ),
        Format(
            name="gal-neighbors",
            summary="Neighbours, for GeoDa and spdep",
            extensions=".gal",
            write=f"{__name__}.graphs:write_gal",
            check=f"{__name__}.graphs:check_gal",
            holds="neighbors",
        ),
        Format(
            name="inla-neighbors",
            summary="Neighbours, for INLA",
            extensions=(".graph", ".adj"),
            write=f"{__name__}.graphs:write_inla",
            holds="neighbors",
        ),
    ]
