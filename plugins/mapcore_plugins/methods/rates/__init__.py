"""Unsmoothed rates and ratios, standardised for age or not."""

from typing import Literal

import attrs

from mapcore import Layout, Method, RView, hookimpl, option

mapcore_api = 1

_SOURCE = "Anselin, Lozano and Koschinsky (2006), section {}"


@attrs.frozen(kw_only=True)
class PoissonOptions:
    interval: Literal["exact", "byar"] = option("exact", "Exact Poisson limits, or Byar's approximation.")


@attrs.frozen(kw_only=True)
class ProbabilityOptions:
    alternative: Literal["choynowski", "greater", "less"] = option(
        "choynowski", "The tail on each area's own side of its expected count, or the upper or lower tail."
    )


@attrs.frozen(kw_only=True)
class DirectOptions:
    standard: str = option(
        "who2000",
        "us1940, us1970, us2000, who2000, segi, esp1976, esp2013, or a file with the columns age and population.",
    )
    interval: Literal["fay-feuer", "tiwari", "nchs", "dobson", "normal"] = option(
        "fay-feuer", "How the interval is made."
    )


@attrs.frozen(kw_only=True)
class IndirectOptions(PoissonOptions):
    reference: str | None = option(
        None, "A file of external rates: the strata's columns, and rate or else observed and population."
    )
    reference_per: float = option(1.0, "The file's rates are per this many people.", above=0)
    mantel_stark: bool = option(False, "Estimate the strata's rates jointly with the areas' risks.")


def _view(function: str, build: str, **options: object) -> RView:
    return RView(function=function, build=f"{__name__}.views:{build}", options=options)


@hookimpl
def mapcore_methods() -> list[Method]:
    pois_exact = _view("epitools::pois.exact", "pois_exact", interval="exact")
    return [
        Method(
            name="crude",
            question="rate",
            summary="Cases over population, with a Poisson interval.",
            citation=_SOURCE.format("2.1"),
            fit=f"{__name__}.poisson:fit_crude",
            options=PoissonOptions,
            takes={"strata", "time"},
            r_views=[pois_exact],
        ),
        Method(
            name="smr",
            question="rate",
            summary="Observed over expected cases, with a Poisson interval.",
            citation=_SOURCE.format("2.2"),
            fit=f"{__name__}.poisson:fit_smr",
            options=PoissonOptions,
            takes={"time"},
            r_views=[pois_exact],
        ),
        Method(
            name="probability-map",
            question="rate",
            summary="The Poisson probability of a count as extreme as each area's.",
            citation="Choynowski (1959), as in " + _SOURCE.format("2.2"),
            fit=f"{__name__}.poisson:fit_probability",
            options=ProbabilityOptions,
            takes={"time"},
            measure="probability",
            r_views=[_view("spdep::probmap", "probmap"), _view("spdep::choynowski", "choynowski")],
        ),
        Method(
            name="direct",
            question="rate",
            summary="The rate that each area would have with a standard population's ages.",
            citation=_SOURCE.format("2.3"),
            fit=f"{__name__}.direct:fit",
            options=DirectOptions,
            needs={"strata"},
            takes={"time"},
            r_views=[
                _view("epitools::ageadjust.direct", "ageadjust_direct", interval="fay-feuer"),
                _view("epiR::epi.directadj", "directadj", interval="fay-feuer"),
            ],
        ),
        Method(
            name="indirect",
            question="rate",
            summary="Observed cases over those expected at reference rates for each stratum.",
            citation=_SOURCE.format("2.3.2") + "; Clayton and Kaldor (1987), section 3",
            fit=f"{__name__}.indirect:fit",
            options=IndirectOptions,
            needs={"strata"},
            takes={"time"},
            tables={"populations": Layout(key="area")},
            remedies={"area-totals": "--reference FILE"},
            r_views=[
                _view("epitools::ageadjust.indirect", "ageadjust_indirect"),
                _view("SpatialEpi::expected", "expected", reference=None, mantel_stark=False),
            ],
        ),
    ]
