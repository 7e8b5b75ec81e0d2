"""Is this a cluster? Scan statistics, and other tests of clustering."""

from typing import Any, Literal

import attrs

from mapcore import Layout, Method, RView, hookimpl, option

mapcore_api = 1

_REQUIRED: Any = attrs.NOTHING


@attrs.frozen(kw_only=True)
class Simulated:
    replicates: int = option(999, "Maps to simulate without any cluster.", at_least=9, below=100_000)


@attrs.frozen(kw_only=True)
class ScanOptions(Simulated):
    model: Literal["poisson", "bernoulli", "permutation"] | None = option(
        None, "The default is poisson; bernoulli for cases and controls; and permutation for cases alone, over time."
    )
    direction: Literal["high", "low", "both"] = option("high", "Which clusters to seek.")
    shape: Literal["circle", "flexible"] = option(
        "circle", "Circles, or any connected set among a centre's nearest areas."
    )
    max_share: float | None = option(
        None, "The largest share of the expected cases in a window. The default is 0.5 for circles.", above=0
    )
    max_radius: float | None = option(None, "The largest radius: in km, or in the coordinates' own unit.", at_least=0)
    max_areas: int | None = option(None, "The most areas in a window. The default is 10 for flexible ones.", at_least=1)
    restricted: bool = option(
        False, "With flexible: take only areas that are high themselves, by --mid-p.", only_with={"shape": "flexible"}
    )
    mid_p: float = option(
        0.2,
        "With --restricted: each area's own mid p-value must be below this.",
        above=0,
        below=1,
        only_with="restricted",
    )
    null: Literal["poisson", "overdispersed"] = option(
        "poisson", "What a map without clusters is like: one risk everywhere, or risks that vary independently."
    )
    analysis: Literal["retrospective", "prospective", "spatial"] | None = option(
        None,
        "With --time: clusters at any time (the default), those that last until the end, or over all periods.",
        only_with="time",
    )
    max_duration: int | None = option(
        None, "With --time: the most periods in a cluster. The default is half.", at_least=1, only_with="time"
    )
    adjust_trend: bool = option(False, "With --time: take out the whole map's level in each period.", only_with="time")

    def __attrs_post_init__(self) -> None:
        if (self.max_share or 0) > 1:
            raise ValueError(f"--max-share is a share, at most 1; got {self.max_share:g}.")
        if self.restricted and (self.shape, self.direction) != ("flexible", "high"):
            raise ValueError("--restricted is for high clusters with --shape flexible.")


@attrs.frozen(kw_only=True)
class BesagNewellOptions(Simulated):
    cases: int = option(
        _REQUIRED, "The size of the clusters to seek: each circle grows until it has this many.", at_least=1
    )


@attrs.frozen(kw_only=True)
class TangoOptions(Simulated):
    scale: tuple[float, ...] = option(
        (),
        "The distance over which closeness fades: in km, or in the coordinates' own unit. Repeat it to try several. "
        "The default is six that span the map.",
        above=0,
    )
    kernel: Literal["exponential", "gaussian"] = option(
        "exponential", "The closeness of areas at a distance d: exp(-d / scale), or exp(-4 (d / scale)^2)."
    )


@attrs.frozen(kw_only=True)
class StoneOptions(Simulated):
    source: str = option(_REQUIRED, "The suspected source: X,Y (or longitude,latitude), or an area's id.")


@attrs.frozen(kw_only=True)
class LocalMoranOptions:
    permutations: int = option(9999, "How many times to draw each area's neighbours at random.", at_least=9, below=1e6)


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="scan",
            question="cluster",
            summary="The scan statistic: the most likely clusters in space, or space and time, with p-values.",
            citation="Kulldorff (1997, 2001); Kulldorff et al. (2005); Tango and Takahashi (2005); Tango (2008)",
            fit=f"{__name__}.scan:fit",
            options=ScanOptions,
            needs={"coordinates"},
            takes={"cases-only", "controls", "covariates", "exact-counts", "missing", "seed", "strata", "time"},
            tables={"clusters": Layout(key="cluster", counts="observed", risks=())},
            remedies={"cases-only": ""},
        ),
        Method(
            name="besag-newell",
            question="cluster",
            summary="Clusters of a chosen number of cases: the least circle around each area that holds so many.",
            citation="Besag and Newell (1991)",
            fit=f"{__name__}.besag_newell:fit",
            options=BesagNewellOptions,
            needs={"coordinates"},
            takes={"covariates", "exact-counts", "seed"},
            tables={"clusters": Layout(key="cluster", counts="observed", risks=())},
            measure="probability",
            r_views=[RView(function="smerc::bn.test", build=f"{__name__}.besag_newell:bn_test_view")],
        ),
        Method(
            name="tango",
            question="cluster",
            summary="Test whether cases cluster anywhere on the map, and at what scale: Tango's index.",
            citation="Tango (1995, 2000)",
            fit=f"{__name__}.tango:fit",
            options=TangoOptions,
            needs={"coordinates"},
            takes={"covariates", "exact-counts", "seed"},
            tables={"scales": Layout(key="scale")},
            measure="score",
            r_views=[RView(function="smerc::tango.test", build=f"{__name__}.tango:tango_test_view")],
        ),
        Method(
            name="stone",
            question="cluster",
            summary="Test whether risk falls with the distance from a suspected source.",
            citation="Stone (1988)",
            fit=f"{__name__}.stone:fit",
            options=StoneOptions,
            needs={"coordinates"},
            takes={"covariates", "exact-counts", "missing", "seed"},
            r_views=[RView(function="DCluster::stone.stat", build=f"{__name__}.stone:stone_stat_view")],
        ),
        Method(
            name="local-moran",
            question="cluster",
            summary="Areas that are high among high neighbours, or low among low: local Moran's I of EB scores.",
            citation="Anselin (1995); Assunção and Reis (1999)",
            fit=f"{__name__}.local_moran:fit",
            options=LocalMoranOptions,
            needs={"neighbors"},
            takes={"covariates", "exact-counts", "seed"},
            measure="score",
            r_views=[RView(function="spdep::localmoran", build=f"{__name__}.local_moran:localmoran_view")],
        ),
    ]
