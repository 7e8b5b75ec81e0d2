"""The first step of a fit: check the request, before any work is done."""

from collections.abc import Mapping
from typing import Any

import attrs

from mapcore._base.messages import InputError, flag, listing
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.method import Method, unavailable_settings
from mapcore._contracts.notes import as_note
from mapcore._contracts.options import Settings, build_with_settings, check_work, refuse_unknown
from mapcore._registry import registry
from mapcore._run.disclosure.conceal import strict_limit
from mapcore._run.estimator import Estimator


def check(method: str | Method, areas: Areas | Atlas, options: Mapping[str, Any]) -> Estimator:
    check_data("fit", areas)
    method = method if isinstance(method, Method) else registry().method(method)
    own, settings = parse_options(method, options)
    check_resume(areas, settings)
    check_amounts(areas, own, settings)
    if settings.joint_age and isinstance(areas, Areas) and areas.strata is None:
        raise InputError("--joint-age needs a table by area and stratum. Name the strata with --age and --stratum.")
    if settings.forecast and isinstance(areas, Areas) and areas.time is None:
        raise InputError("--forecast needs periods. Name their column with --time.")
    notes = {as_note(note).code for note in (areas.map if isinstance(areas, Atlas) else areas).notes}
    if "partial-period-guessed" in notes and strict_limit(settings):
        raise InputError(
            "The first or last period is cut at the date of a case, which --suppress-below must not show. "
            "Give the dates that were recorded, as in --where COLUMN=2020-01-01..2023-06-30."
        )
    provider = registry().provider(method)
    title = f"The method {method.name}" + (f" ({provider})" if provider else "")
    estimator = Estimator(method=method, options=own, settings=settings, title=title)
    if "person-years" in notes and estimator.is_binomial:
        raise InputError(
            "--family binomial needs each period's own number of trials, and these populations are person-years. "
            "Give the people for the same periods as the cases."
        )
    return estimator


def check_data(function: str, areas: object) -> None:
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
    refuse_unknown(method.name, options, [*attrs.fields_dict(method.options), *attrs.fields_dict(Settings)])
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
