"""Check the request, before any work is done."""

from collections.abc import Mapping
from typing import Any

import attrs

from mapcore._base.messages import InputError, flag, listing
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.method import Method, unavailable_settings
from mapcore._contracts.options import Settings, build_with_settings, check_work, refuse_unknown
from mapcore._registry import data_flags, registry
from mapcore._run.disclosure.bounds import strict_limit
from mapcore._run.estimator import Estimator
from mapcore._run.job import Job


def parse_request(
    method: str | Method, areas: Areas | Atlas, options: Mapping[str, Any], keeps_cells: bool
) -> Estimator:
    check_type("fit", areas)
    method = method if isinstance(method, Method) else registry().method(method)
    own, settings = parse_options(method, options)
    check_resume(areas, settings)
    check_amounts(areas, own, settings)
    provider = registry().provider(method)
    title = f"The method {method.name}" + (f" ({provider})" if provider else "")
    estimator = Estimator(method=method, options=own, settings=settings, title=title, keeps_cells=keeps_cells)
    if isinstance(areas, Atlas):
        _check_reading(estimator, areas.map)
    return estimator


def check_data(job: Job) -> None:
    if job.settings.joint_age and job.areas.strata is None:
        raise InputError("--joint-age needs a table by area and stratum. Name the strata with --age and --stratum.")
    if job.settings.forecast and job.areas.time is None:
        raise InputError("--forecast needs periods. Name their column with --time.")
    _check_reading(job.estimator, job.areas)


def _check_reading(estimator: Estimator, areas: Areas) -> None:
    codes = {note.code for note in areas.notes}
    if "partial-period-guessed" in codes and strict_limit(estimator.settings):
        raise InputError(
            "The first or last period is cut at the date of a case, which --suppress-below must not show. "
            "Give the dates that were recorded, as in --where COLUMN=2020-01-01..2023-06-30."
        )
    if "person-years" in codes and estimator.is_binomial:
        raise InputError(
            "A binomial model needs each period's own number of trials, and these populations are person-years. "
            "Give the people for the same periods as the cases."
        )


def check_type(function: str, areas: object) -> None:
    if not isinstance(areas, Areas | Atlas):
        raise InputError(f"{function} takes Areas, not {type(areas).__name__}. Pass the data through mapcore.read.")


def check_amounts(areas: Areas | Atlas, *options: Any) -> None:
    groups = areas.groups.values() if isinstance(areas, Atlas) else [areas]
    for own in options:
        check_work(own, max((len(group) for group in groups if isinstance(group, Areas)), default=1))


def check_resume(areas: Areas | Atlas, settings: Settings) -> None:
    if settings.resume is not None and not isinstance(areas, Atlas):
        raise InputError("--resume keeps finished groups, so it needs --by.")


def check_disclosure(settings: Settings) -> None:
    if settings.predict_hidden and settings.suppress_below is None:
        raise InputError("--predict-hidden is for the areas that --suppress-below hides. Give both, or neither.")
    if settings.predict_hidden and settings.disclosure == "display":
        raise InputError("Under --disclosure display, an estimate gives its count away. Leave out --predict-hidden.")


def parse_options(method: Method, options: Mapping[str, Any]) -> tuple[Any, Settings]:
    refuse_unknown(method.name, options, [*attrs.fields_dict(method.options), *attrs.fields_dict(Settings)], data_flags)
    own, settings = build_with_settings(method.options, options)
    check_disclosure(settings)
    if "exact-counts" in method.takes and settings.suppress_below and settings.disclosure == "strict":
        raise InputError(
            f"{method.name} needs every count, so --suppress-below cannot keep its result from depending on the small "
            "ones. Leave it out and publish only what you have judged safe."
        )
    for name in unavailable_settings(method):
        if getattr(settings, name):
            able = [other.name for other in registry().methods.values() if name not in unavailable_settings(other)]
            raise InputError(f"{method.name} does not take {flag(name)}. These do: {listing(able, most=20)}.")
    return own, settings
