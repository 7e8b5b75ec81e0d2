"""Full Bayes with spatial random effects: BYM, its scaled form BYM2, and Leroux's model."""

from collections.abc import Mapping

import attrs

from mapcore import Method, RView, hookimpl, option
from mapcore_laplace.options import TABLES, Bym2Options, EngineOptions, gives_draws

mapcore_api = 1


@attrs.frozen(kw_only=True)
class VarianceOptions(EngineOptions):
    variance_shape: float = option(1.0, "Shape of the inverse-gamma prior of each variance.", above=0, prior=True)
    variance_scale: float = option(0.01, "Scale of the inverse-gamma prior of each variance.", above=0, prior=True)


def _method(
    name: str, summary: str, citation: str, options: type, *carbayes: str, remedies: Mapping[str, str] | None = None
) -> Method:
    views = dict.fromkeys(carbayes, "carbayes") | {"INLA::inla": "inla"}
    return Method(
        name=name,
        question="risk",
        summary=summary,
        citation=citation,
        fit=f"{__name__}.fit:{name}",
        options=options,
        needs={"symmetric-neighbors"},
        takes={"covariates", "curves", "within", "effects", "missing", "suppressed", "seed"},
        likelihood="family",
        draws=gives_draws,
        tables=TABLES,
        remedies=remedies or {},
        r_views=[RView(function=function, build=f"{__name__}.views:{build}") for function, build in views.items()],
    )


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        _method(
            "bym",
            "Full Bayes: a spatial and an independent effect, each with its own variance.",
            "Besag, York and Mollié (1991), as in Anselin, Lozano and Koschinsky (2006), section 7",
            VarianceOptions,
            "CARBayes::S.CARbym",
        ),
        _method(
            "bym2",
            "Full Bayes: BYM with one standard deviation, a spatial share, and priors that suit any map.",
            "Riebler, Sørbye, Simpson and Rue (2016)",
            Bym2Options,
            remedies={"suppressed": "", "common-event": "--family binomial", "contradicted": "", "curves": ""},
        ),
        _method(
            "leroux",
            "Full Bayes: one effect, anywhere between independent and fully spatial.",
            "Leroux, Lei and Breslow (2000)",
            VarianceOptions,
            "CARBayes::S.CARleroux",
        ),
    ]
