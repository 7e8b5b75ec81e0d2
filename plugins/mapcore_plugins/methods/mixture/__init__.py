"""Mixture models: the prior is a few levels of risk, or a few regressions on the neighbours' risk."""

import re

import attrs

from mapcore import InputError, Layout, Method, RView, hookimpl, option

mapcore_api = 1

STARTS, STARTS_WITHOUT_LIMIT = 20, 5
MAX_SLOPE = 3.0
_BIGGERI = "Biggeri, Dreassi, Lagazio and Böhning (2003), Computational Statistics & Data Analysis 41, 617-629, {}"


@attrs.frozen(kw_only=True)
class MixtureOptions:
    components: str = option(
        "auto", "Number of components: auto (as many as raise the likelihood), bic (the lowest BIC), or a number."
    )
    starts: int | None = option(
        None,
        f"Random starts for each number of components. The default is {STARTS}; "
        f"for auto, which needs them only with covariates, it is {STARTS_WITHOUT_LIMIT}.",
        only_with="",
        at_least=0,
        below=1e6,
        times_areas=1e8,
    )

    def __attrs_post_init__(self) -> None:
        if not re.fullmatch(r"auto|bic|[1-9][0-9]{0,5}", self.components):
            raise InputError(f"--components must be auto, bic or a whole number from 1; got {self.components!r}.")

    @property
    def wanted(self) -> int | None:
        """The number of components, if it is fixed."""
        return int(self.components) if self.components.isdigit() else None


@attrs.frozen(kw_only=True)
class NpmlOptions(MixtureOptions):
    test_components: int = option(
        0,
        "Replicates for a bootstrap test of each number of components against one more.",
        at_least=0,
        below=1e6,
        times_areas=1e8,
    )
    roughen: int = option(
        0,
        "Use a smooth prior: this many EM steps from a gamma towards the nonparametric one.",
        at_least=0,
        prior=True,
        below=1e6,
        times_areas=1e9,
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.roughen and (self.components != "auto" or self.test_components):
            raise InputError(
                "--roughen gives a prior with no components. Leave out --components and --test-components."
            )


@attrs.frozen(kw_only=True)
class TnpmplOptions(MixtureOptions):
    max_slope: float | None = option(
        None,
        f"Steepest slope, up or down, to fit and to check. By default {MAX_SLOPE:g} is checked, and limits only auto.",
        above=0,
        below=100,
    )


@attrs.frozen(kw_only=True)
class TransitionalOptions:
    intercept: bool = option(
        True, "Fit an intercept. Without one, as in the paper, neighbours at the overall rate predict that rate."
    )


_TABLES = {"support": Layout(key="category"), "probabilities": Layout(key="area")}


@hookimpl
def mapcore_methods() -> list[Method]:
    return [
        Method(
            name="npml",
            question="classes",
            summary="Nonparametric prior: a few levels of risk, found with proof of the maximum.",
            citation="Clayton and Kaldor (1987), Biometrics 43, 671-681, section 2.3; algorithm of Wang (2007)",
            fit=f"{__name__}.npml:fit",
            options=NpmlOptions,
            takes={"covariates", "effects", "missing", "suppressed", "joint-age", "bootstrap", "seed"},
            tables=_TABLES,
            remedies={"suppressed": ""},
            r_views=[RView(function="CAMAN::mixalg", build=f"{__name__}.views:mixalg")],
        ),
        Method(
            name="transitional",
            question="classes",
            summary="Poisson regression on the log of the neighbours' pooled ratio.",
            citation=_BIGGERI.format("section 2.1"),
            fit=f"{__name__}.transitional:fit",
            options=TransitionalOptions,
            needs={"neighbors"},
            takes={"covariates", "effects", "missing", "suppressed", "bootstrap"},
        ),
        Method(
            name="tnpmpl",
            question="classes",
            summary="Nonparametric mixture of regressions on the neighbours' pooled ratio.",
            citation=_BIGGERI.format("sections 3 and 4"),
            fit=f"{__name__}.tnpmpl:fit",
            options=TnpmplOptions,
            needs={"neighbors"},
            takes={"covariates", "effects", "missing", "suppressed", "bootstrap", "seed"},
            tables=_TABLES,
        ),
    ]
