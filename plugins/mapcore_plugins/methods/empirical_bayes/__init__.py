"""Empirical Bayes: shrink each area towards a prior that is estimated from all of them."""

from typing import Literal

import attrs

from mapcore import Layout, Method, Note, RView, hookimpl, option

mapcore_api = 1

NO_VARIATION = Note(
    "Found no variation between areas beyond chance: the variance estimate is on its boundary, 0. "
    "Each area gets the pooled estimate.",
    code="no-variation",
)
_MARSHALL = "Marshall (1991), as in Anselin, Lozano and Koschinsky (2006), section {}"
_CLAYTON_KALDOR = "Clayton and Kaldor (1987), Biometrics 43, 671-681, section {}"


@attrs.frozen(kw_only=True)
class GlobalOptions:
    family: Literal["poisson", "binomial"] = option(
        "poisson", "Distribution of the counts. Use binomial for common events among people."
    )


@attrs.frozen(kw_only=True)
class LocalOptions:
    variant: Literal["geoda", "spdep"] = option(
        "geoda",
        "Measure each neighbour's spread about the centre's local mean (geoda) or about its own (spdep).",
    )


@attrs.frozen(kw_only=True)
class GammaOptions:
    estimation: Literal["ml", "moments"] = option(
        "ml", "Maximum likelihood, or the moment equations behind Clayton and Kaldor's table."
    )


@attrs.frozen(kw_only=True)
class CarOptions:
    form: Literal["conditional", "simultaneous", "normal"] = option(
        "conditional",
        "A conditional or simultaneous autoregression of the log risks, or a conditional one of the risks themselves.",
    )


def _view(function: str, build: str, **options: str) -> RView:
    return RView(function=function, build=f"{__name__}.views:{build}", options=options)


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="eb-global",
            question="risk",
            summary="Shrink towards the overall rate, with a prior from moments.",
            citation=_MARSHALL.format("6.4.1"),
            fit=f"{__name__}.linear:fit_global",
            options=GlobalOptions,
            takes={"missing", "bootstrap"},
            likelihood="family",
            remedies={"common-event": "--family binomial"},
            r_views=[_view("spdep::EBest", "ebest")],
        ),
        Method(
            name="eb-local",
            question="risk",
            summary="Shrink towards the rate of each area's neighbourhood.",
            citation=_MARSHALL.format("6.4.2"),
            fit=f"{__name__}.linear:fit_local",
            options=LocalOptions,
            needs={"neighbors"},
            takes={"missing", "bootstrap", "local-priors"},
            tables={"priors": Layout(key="area")},
            r_views=[_view("spdep::EBlocal", "eblocal")],
        ),
        Method(
            name="eb-gamma",
            question="risk",
            summary="Gamma prior: a negative binomial model of the counts.",
            citation=_CLAYTON_KALDOR.format("2.1"),
            fit=f"{__name__}.gamma:fit",
            options=GammaOptions,
            takes={"covariates", "effects", "missing", "suppressed", "joint-age", "bootstrap"},
            tables={"priors": Layout(key="area")},
            remedies={"suppressed": ""},
            r_views=[
                _view("DCluster::empbaysmooth", "empbaysmooth", estimation="moments"),
                _view("SpatialEpi::eBayes", "ebayes", estimation="ml"),
                _view("SpatialEpi::EBpostthresh", "ebpostthresh", estimation="ml"),
                _view("MASS::glm.nb", "glm_nb", estimation="ml"),
            ],
        ),
        Method(
            name="eb-lognormal",
            question="risk",
            summary="Log-normal prior, by a quadratic approximation.",
            citation=_CLAYTON_KALDOR.format("2.2"),
            fit=f"{__name__}.lognormal:fit",
            takes={"covariates", "effects", "missing", "joint-age", "bootstrap"},
            r_views=[_view("DCluster::lognormalEB", "lognormaleb")],
        ),
        Method(
            name="eb-car",
            question="risk",
            summary="Log-normal prior in which neighbours are correlated (conditional autoregression).",
            citation=_CLAYTON_KALDOR.format("2.2 and appendices"),
            fit=f"{__name__}.car:fit",
            options=CarOptions,
            needs={"symmetric-neighbors"},
            takes={"covariates", "effects", "missing", "joint-age", "bootstrap"},
        ),
    ]
