"""Maps and plots: the formats .png, .svg and .pdf, and what `mapcore.maps` does."""

from mapcore import Format, hookimpl

mapcore_api = 1


@hookimpl
def mapcore_services() -> dict[str, str]:
    return {
        "draw": f"{__name__}.figure:draw",
        "scale": f"{__name__}.legend:shared_scale",
        "predicted": f"{__name__}.choropleth:predicted",
        "project": f"{__name__}.outlines:projected",
        "check_legend": f"{__name__}.breaks:parse_legend",
    }


@hookimpl
def mapcore_formats() -> list[Format]:
    return [
        Format(
            name="map-figure",
            summary="Maps and plots",
            extensions=(".png", ".svg", ".pdf"),
            write=f"{__name__}.figure:write",
            check=f"{__name__}.figure:check",
            holds="picture",
        )
    ]
