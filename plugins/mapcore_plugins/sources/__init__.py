"""Agencies' exports, which are known by their content and need no flags; and SaTScan's files."""

from mapcore import Format, hookimpl

mapcore_api = 1

_SOURCES = {
    "wonder": "CDC WONDER: mortality, births and cancer",
    "census": "The US Census Bureau's downloads, the American Community Survey among them",
    "fingertips": "England's Fingertips",
    "tabnet": "Brazil's DATASUS TabNet",
    "cancer_profiles": "The NCI's and CDC's State Cancer Profiles",
}


@hookimpl
def mapcore_formats() -> list[Format]:
    satscan = [
        Format(
            name=f"satscan-{part}",
            summary=f"SaTScan's file of {part}",
            extensions=extension,
            read=f"{__name__}.satscan:read_{part}",
        )
        for part, extension in {"cases": ".cas", "controls": ".ctl", "people": ".pop", "places": ".geo"}.items()
    ]
    return satscan + [
        Format(
            name=name.replace("_", "-"),
            summary=summary,
            recognize=f"{__name__}.{name}:recognize",
            read=f"{__name__}.{name}:read",
        )
        for name, summary in _SOURCES.items()
    ]
