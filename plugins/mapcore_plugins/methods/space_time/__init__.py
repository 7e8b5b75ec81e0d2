"""Risks over space and time: an area's own level, the whole map's trend, and their interaction."""

from typing import Literal

import attrs

from mapcore import Layout, Method, hookimpl, option
from mapcore_laplace.options import TABLES, Bym2Options, gives_draws

mapcore_api = 1
_CHANGES = "percent change per period; exceedance is the probability that it is above the map's"


@attrs.frozen(kw_only=True)
class Options(Bym2Options):
    interaction: Literal["none", "linear", "iid", "ar1", "spatial"] = option(
        "ar1",
        "The form of each area's departures from the trend: none, a straight line, independent, lasting, "
        "or lasting and shared with its neighbours.",
    )


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="space-time",
            question="trend",
            summary="Full Bayes over periods: bym2, a trend, and each area's departures from it.",
            citation="After Knorr-Held (2000), Bernardinelli et al. (1995) and Rushworth, Lee and Mitchell (2014)",
            fit=f"{__name__}.fit:space_time",
            options=Options,
            needs={"symmetric-neighbors", "time"},
            takes={"covariates", "curves", "within", "effects", "forecast", "missing", "suppressed", "seed"},
            likelihood="family",
            draws=gives_draws,
            tables=TABLES
            | {
                "trend": Layout(key="time", raw="raw"),
                "persistent": Layout(key="id"),
                "changes": Layout(key="id", risks=(), caption=_CHANGES),
            },
        )
    ]
