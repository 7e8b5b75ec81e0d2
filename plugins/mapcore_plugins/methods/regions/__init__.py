"""Regions: steady the rates by changing the map, not the estimator."""

from typing import Literal

import attrs

from mapcore import InputError, Layout, Method, hookimpl, option

mapcore_api = 1

AREAS_PER_REGION = 5
DEFAULT_POWER = 0.9
_SOURCE = "Anselin, Lozano and Koschinsky (2006), section {}"


@attrs.frozen(kw_only=True)
class QuadratOptions:
    cell_size: float | None = option(
        None,
        "Side of a cell, in the units of the coordinates, or kilometres for degrees. "
        "The default covers n areas with about n^(2/3) cells.",
        above=0,
    )


@attrs.frozen(kw_only=True)
class CartogramOptions:
    tolerance: float = option(0.01, "Stop when every area is within this share of its target size.", above=0, below=1)
    resolution: int | None = option(
        None,
        "Cells along a side of the working grid. More are slower, but resolve smaller areas. "
        "The default is 384 to 2048, as the smaller areas need.",
        at_least=16,
        below=4097,
    )


@attrs.frozen(kw_only=True)
class PartitionOptions:
    regions: int | None = option(
        None, "Regions in each partition; fewer smooth more. The default is a fifth of the areas.", at_least=1
    )
    partitions: int = option(500, "How many random partitions to draw.", at_least=1, below=1e7, times_areas=2e9)
    average: Literal["mean", "median"] = option("mean", "How to sum up an area's rates over the partitions.")


@attrs.frozen(kw_only=True)
class AggregateOptions:
    min_exposure: float | None = option(
        None, "The least population or expected count of a region. The default is five times the mean.", above=0
    )
    risk_ratio: float | None = option(
        None, "In place of --min-exposure: make regions large enough to detect this risk ratio.", above=0
    )
    power: float | None = option(
        None, f"The chance of detecting --risk-ratio. The default is {DEFAULT_POWER}.", at_least=0.5, below=1
    )
    reference_rate: float | None = option(
        None, "With populations: the rate that --risk-ratio multiplies, in cases per --per people.", above=0
    )

    def __attrs_post_init__(self) -> None:
        if self.risk_ratio is None and (self.power is not None or self.reference_rate is not None):
            raise InputError("--power and --reference-rate apply only with --risk-ratio. Give it, or leave them out.")
        if self.risk_ratio is not None and self.min_exposure is not None:
            raise InputError("--min-exposure and --risk-ratio each set the floor. Give only one.")
        if self.risk_ratio == 1:
            raise InputError("A --risk-ratio of 1 is no difference to detect. Give another, such as 2.")


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="quadrat",
            question="regions",
            summary="Pool areas, or cases and controls, in the cells of a square grid.",
            citation=_SOURCE.format("8.2"),
            fit=f"{__name__}.quadrat:fit",
            options=QuadratOptions,
            needs={"coordinates"},
            takes={"missing", "controls", "regions"},
            tables={"regions": Layout(key="region", counts=("observed", "controls"))},
            remedies={"controls": "", "regions": ""},
        ),
        Method(
            name="cartogram",
            question="picture",
            summary="Redraw the map so that each area's size is in proportion to its exposure.",
            citation=_SOURCE.format("8.3"),
            fit=f"{__name__}.cartogram:fit",
            options=CartogramOptions,
            needs={"polygons"},
            takes={"missing"},
            tables={"cartogram": Layout(key="area", counts="observed")},
        ),
        Method(
            name="random-partition",
            question="picture",
            summary="Average each area's pooled rate over many random partitions of the map.",
            citation=_SOURCE.format("8.4"),
            fit=f"{__name__}.partition:fit",
            options=PartitionOptions,
            needs={"coordinates"},
            takes={"missing", "seed"},
        ),
        Method(
            name="aggregate",
            question="regions",
            summary="Merge neighbours into regions that each reach a least exposure.",
            citation=_SOURCE.format("8.5"),
            fit=f"{__name__}.aggregate:fit",
            options=AggregateOptions,
            needs={"symmetric-neighbors"},
            takes={"missing", "regions"},
            tables={"regions": Layout(key="region", counts=("observed", "controls"))},
            remedies={"regions": ""},
        ),
    ]
