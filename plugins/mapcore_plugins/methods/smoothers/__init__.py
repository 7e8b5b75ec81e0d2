"""Smoothers: each area's rate is pooled with those around it, with no model of the risks."""

from mapcore import Method, hookimpl

from .options import AgeOptions, FilterOptions, HeadbangOptions, KernelOptions, MeanOptions, MedianOptions, RateOptions

mapcore_api = 1

_SOURCE = "Anselin, Lozano and Koschinsky (2006), section {}"


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="local-mean",
            question="picture",
            summary="The average of the rates of each area and its neighbours.",
            citation=_SOURCE.format("4.1"),
            fit=f"{__name__}.averages:fit_mean",
            options=MeanOptions,
            needs={"neighbors"},
            takes={"missing", "weights"},
        ),
        Method(
            name="local-median",
            question="picture",
            summary="The median of the rates of each area and its neighbours.",
            citation=_SOURCE.format("4.2"),
            fit=f"{__name__}.medians:fit",
            options=MedianOptions,
            needs={"neighbors"},
            takes={"missing", "weights"},
        ),
        Method(
            name="headbang",
            question="picture",
            summary="Medians along lines through each area, which remove spikes and keep edges.",
            citation="Hansen (1991) and Mungiole et al. (1999), as in " + _SOURCE.format("4.2.1"),
            fit=f"{__name__}.headbang:fit",
            options=HeadbangOptions,
            needs={"coordinates"},
            takes={"missing"},
        ),
        Method(
            name="spatial-rate",
            question="picture",
            summary="The pooled cases of each area and its neighbours, over their pooled exposure.",
            citation=_SOURCE.format("5.2"),
            fit=f"{__name__}.averages:fit_rate",
            options=RateOptions,
            needs={"neighbors"},
            takes={"missing", "weights"},
        ),
        Method(
            name="kernel",
            question="picture",
            summary="Pooled cases over pooled exposure, with weights that fall with distance.",
            citation=_SOURCE.format("5.2.1"),
            fit=f"{__name__}.kernel_rate:fit",
            options=KernelOptions,
            needs={"coordinates"},
            takes={"missing"},
        ),
        Method(
            name="spatial-filter",
            question="picture",
            summary="Rates or odds ratios in overlapping disks, as a surface on a grid.",
            citation=_SOURCE.format("5.1"),
            fit=f"{__name__}.spatial_filter:fit",
            options=FilterOptions,
            needs={"coordinates"},
            takes={"missing", "controls"},
            remedies={"controls": ""},
        ),
        Method(
            name="age-adjusted-smoother",
            question="picture",
            summary="Smooth each age group over space, then standardise directly.",
            citation="Kafadar (1996, 1999), as in " + _SOURCE.format("5.2.2"),
            fit=f"{__name__}.age_adjusted:fit",
            options=AgeOptions,
            needs={"coordinates", "strata"},
            takes={"missing"},
        ),
    ]
