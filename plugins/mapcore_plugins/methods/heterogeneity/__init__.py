"""How much do risks vary between areas, and is the variation spatial?"""

import math
from typing import Literal

import attrs

from mapcore import InputError, Method, RView, hookimpl, option

mapcore_api = 1


@attrs.frozen(kw_only=True)
class HeterogeneityOptions:
    weights: Literal["equal", "expected", "squared", "efficient"] = option(
        "expected", "Weight areas equally, by their exposure or its square, or for the least variance."
    )
    mean: str = option("pooled", "pooled, simple (the average ratio), or a known number in the units of the estimate.")
    correction: Literal["none", "n-1", "unbiased"] = option(
        "none", "Allow for the estimated mean: n-1 with equal weights, unbiased with expected weights."
    )
    family: Literal["poisson", "binomial"] = option("poisson", "Distribution of the counts.")

    def __attrs_post_init__(self) -> None:
        is_known = self.mean not in ("pooled", "simple")
        if is_known and not 0 < _number(self.mean) < math.inf:
            raise InputError(f"--mean must be pooled, simple or a number above 0; got '{self.mean}'.")
        needed = {"n-1": "equal", "unbiased": "expected"}.get(self.correction)
        if needed and (self.weights != needed or is_known):
            raise InputError(f"--correction {self.correction} needs --weights {needed}, and a mean that is estimated.")
        if self.family == "binomial" and (self.weights == "efficient" or self.correction == "unbiased"):
            raise InputError("--weights efficient and --correction unbiased are for --family poisson only.")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


@attrs.frozen(kw_only=True)
class MoranOptions:
    permutations: int = option(999, "How many times to shuffle the map.", at_least=1, below=1e7, times_areas=1e10)
    alternative: Literal["greater", "less", "two-sided"] = option("greater", "greater tests for clustering.")
    weights: Literal["row", "binary", "given"] = option(
        "row", "Average over each area's neighbours, count each link once, or use the weights that came with them."
    )


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="heterogeneity",
            question="variation",
            summary="The variance of the risks between areas, its test, and the shrunken risks that follow.",
            citation="Böhning, Malzahn, Sarol, Rattanasiri and Biggeri (2002)",
            fit=f"{__name__}.tau2:fit",
            options=HeterogeneityOptions,
            takes={"missing", "dispersion"},
            likelihood="family",
        ),
        Method(
            name="moran",
            question="variation",
            summary="Test for spatial clustering: Moran's I of empirical Bayes scores.",
            citation="Assunção and Reis (1999), as in Anselin, Lozano and Koschinsky (2006), section 3.4",
            fit=f"{__name__}.moran:fit",
            options=MoranOptions,
            needs={"neighbors"},
            takes={"seed", "weights", "dispersion"},
            measure="score",
            r_views=[RView(function="spdep::EBImoran.mc", build=f"{__name__}.moran:ebimoran_view")],
        ),
    ]
