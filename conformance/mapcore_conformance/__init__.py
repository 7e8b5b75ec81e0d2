"""The conformance suite: mapcore's numbers against R and against published results."""

import importlib

import click

from mapcore import Case, hookimpl

mapcore_api = 1

_FAMILIES = (
    "table1",
    "rates",
    "transforms",
    "heterogeneity",
    "empirical_bayes",
    "mixture",
    "smoothers",
    "regions",
    "latent_class",
    "bym",
    "space_time",
    "scan",
    "cluster_tests",
)


@hookimpl
def mapcore_commands() -> list[click.Command]:
    from mapcore_conformance.command import conform

    return [conform]


@hookimpl
def mapcore_conformance_cases() -> list[Case]:
    families = (importlib.import_module(f"{__name__}.cases.{name}") for name in _FAMILIES)
    return [case for family in families for case in family.cases()]


@hookimpl
def mapcore_services() -> dict[str, str]:
    return {"contract_checks": f"{__name__}.contract.suite:checks_of"}
