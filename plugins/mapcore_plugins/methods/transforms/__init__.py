"""Transforms that steady the variance of rates. Their values are scores, not risks."""

from typing import Literal

import attrs

from mapcore import Method, hookimpl, option

mapcore_api = 1

_STANDARDIZE = "Centre on the overall rate and scale to a variance of 1."


@attrs.frozen(kw_only=True)
class RootOptions:
    standardize: bool = option(False, _STANDARDIZE)


@attrs.frozen(kw_only=True)
class AngleOptions:
    standardize: bool = option(True, _STANDARDIZE + " On by default; without it the score is the angle.")


@attrs.frozen(kw_only=True)
class ZOptions:
    variant: Literal["bailey-gatrell", "assuncao-reis"] = option(
        "bailey-gatrell",
        "Set a negative variance between areas to 0 everywhere, or only where an area's total would be negative.",
    )


@hookimpl
def mapcore_methods() -> list[Method]:
    entries = [
        ("sqrt", "The square root of the rate", "3", RootOptions, {"per"}),
        ("freeman-tukey", "Freeman and Tukey's sum of two roots", "3.1", RootOptions, {"per"}),
        ("arcsine", "The arcsine of the root of a proportion", "3.2", AngleOptions, {"strata"}),
        ("anscombe", "Anscombe's adjusted arcsine", "3.3", AngleOptions, {"strata"}),
        ("eb-z", "Assunção and Reis's empirical Bayes z", "3.4", ZOptions, {"dispersion"}),
    ]
    return [
        Method(
            name=name,
            question="score",
            summary=f"{summary} (a score, not a risk).",
            citation=f"Anselin, Lozano and Koschinsky (2006), section {section}",
            fit=f"{__name__}.scores:fit_{name.replace('-', '_')}",
            options=options,
            takes={*takes, "time"},
            measure="score",
        )
        for name, summary, section, options, takes in entries
    ]
