"""The bundled data sets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from mapcore import InputError
from mapcore.toolkit import suggestion

_FOLDER = Path(__file__).parent / "data"


@attrs.frozen(kw_only=True)
class Example:
    """`flags` apply unless the user gives others."""

    summary: str
    source: str
    table: Path
    roles: Mapping[str, str] = attrs.field(factory=dict)
    flags: Mapping[str, Any] = attrs.field(factory=dict)


EXAMPLES = {
    "lip": Example(
        summary="Lip cancer in 56 Scottish counties, 1975-80: observed and expected cases, with adjacency.",
        source="Clayton and Kaldor (1987), Biometrics 43, 671-681, Table 1. Expected cases are observed / SMR; "
        "those of the two counties without cases come from later reprints of the data.",
        table=_FOLDER / "lip.csv",
        flags={"neighbors": _FOLDER / "lip.gal"},
    ),
    "berlin": Example(
        summary="Hepatitis B in 23 districts of Berlin, 1995: observed and expected cases.",
        source="Böhning, Malzahn, Sarol, Rattanasiri and Biggeri (2002), Table 1, from the Berlin Census Bureau.",
        table=_FOLDER / "berlin.csv",
    ),
    "sids": Example(
        summary="Sudden infant deaths (SID74) and births (BIR74) in 100 North Carolina counties, 1974-78, with "
        "polygons. Also SID79 and BIR79 for 1979-84, and the non-white share of births (NWSHARE74, NWSHARE79).",
        source="Cressie (1991), Statistics for Spatial Data, 386-389, by way of the R package spData (CC0).",
        table=_FOLDER / "sids.geojson",
        roles={"id": "FIPS", "name": "NAME", "observed": "SID74", "population": "BIR74"},
    ),
    "simulated-trend": Example(
        summary="SIMULATED cases in the 100 counties of example:sids, 2015 to 2024, with a covariate, poverty. "
        "The risk rises everywhere, and fastest in the south-east. The column truth has the true rates.",
        source="Invented for mapcore, by conformance/references/simulated_trend.py. It says nothing of those counties.",
        table=_FOLDER / "simulated_trend.csv",
        flags={"time": "year", "geometry": _FOLDER / "sids.geojson", "geometry_id": "FIPS"},
    ),
}


def find_example(source: object) -> Example | None:
    if not isinstance(source, str) or not source.startswith("example:"):
        return None
    name = source.removeprefix("example:")
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggestion(name, EXAMPLES)}")
    return EXAMPLES[name]
