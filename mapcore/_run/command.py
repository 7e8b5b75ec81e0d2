"""Run any command the same way: choose its candidates, call it, and complete what it returns."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, overload

import attrs

from mapcore._base.messages import InputError, MethodError, flag
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.cells import Cells, places_of
from mapcore._contracts.command import Command
from mapcore._contracts.method import Method, resolve
from mapcore._contracts.notes import as_note, collecting, group_label, relay, warn
from mapcore._contracts.options import Settings, build_with_settings, refuse_unknown
from mapcore._registry import data_flags, registry
from mapcore._results.fit import Fit, without_posterior
from mapcore._results.study import Study
from mapcore._run.candidates import OWN_SETTINGS, Candidate, candidates_from, objection
from mapcore._run.disclosure.bounds import concealed, strict_limit
from mapcore._run.groups import for_each_group, stacked_study
from mapcore._run.periods import by_area
from mapcore._run.provenance import option_files, recipe, recorded_options, versions
from mapcore._run.request import check_amounts, check_disclosure, check_resume, check_type

Methods: TypeAlias = str | Method | Iterable[str | Method | Candidate]


@overload
def run(
    command: str | Command,
    areas: Areas,
    /,
    methods: Methods = ...,
    *,
    per: float = ...,
    level: float = ...,
    threshold: float | None = ...,
    seed: int = ...,
    jobs: int = ...,
    scheduler: str | None = ...,
    fdr: float | None = ...,
    uncertainty: Literal["full", "plug-in"] = ...,
    forecast: int = ...,
    suppress_below: int | None = ...,
    disclosure: Literal["strict", "display"] = ...,
    predict_hidden: bool = ...,
    reliability: Literal["wonder", "nchs", "ons"] | None = ...,
    **options: object,
) -> Study: ...
@overload
def run(
    command: str | Command,
    areas: Atlas,
    /,
    methods: Methods = ...,
    *,
    per: float = ...,
    level: float = ...,
    threshold: float | None = ...,
    seed: int = ...,
    jobs: int = ...,
    scheduler: str | None = ...,
    resume: str | os.PathLike[str] | None = ...,
    fdr: float | None = ...,
    uncertainty: Literal["full", "plug-in"] = ...,
    forecast: int = ...,
    suppress_below: int | None = ...,
    disclosure: Literal["strict", "display"] = ...,
    predict_hidden: bool = ...,
    reliability: Literal["wonder", "nchs", "ons"] | None = ...,
    **options: object,
) -> Study: ...
def run(command: str | Command, areas: Areas | Atlas, /, methods: Methods = (), **options: object) -> Study:
    """Run a plugin's command that works on data, as `mapcore --help` lists them.

    Each of `methods` is a name with any of its flags, such as "METHOD --flag 20"; a `Method`; or "all".
    `options` are the command's flags with underscores. Each command takes some of the common ones.
    """
    check_type("run", areas)
    descriptor = command if isinstance(command, Command) else registry().command(command)
    own, settings = parse_command_options(descriptor, options)
    check_resume(areas, settings)
    named = candidates_from([methods] if isinstance(methods, str | Method) else methods)
    candidates = named or candidates_from(name for name in descriptor.methods if name in registry().methods)
    check_amounts(areas, own)
    work = functools.partial(_run_once, descriptor, candidates, bool(named), own, settings)

    studies: dict[str, Any]
    if isinstance(areas, Areas):
        study, whole = work(areas), areas
        studies = {"": study}
    else:
        fits = [recipe(c.method, c.options, settings) for c in candidates]
        provider = registry().command_providers.get(descriptor.name)
        everything = [descriptor.name, provider and provider.version, own, option_files(own), bool(named), fits]
        with collecting() as notes:
            results, errors = for_each_group(work, everything, areas, settings)
        study, whole = stacked_study(areas, results, errors, settings), areas.map
        study.summary["notes"] = notes if settings.suppress_below else [*whole.notes, *notes]
        withheld = InputError("This group failed.") if settings.suppress_below else None
        studies = {group_label(areas.by, key): results.get(key) or withheld or errors[key] for key in areas.groups}
    files = [file for c in candidates for file in option_files(c.options)] + option_files(own)
    notes_of_data, accounts = ((), ()) if settings.suppress_below else (whole.notes, whole.accounts)
    source = attrs.evolve(places_of(whole), sources=(*whole.sources, *files), notes=notes_of_data, accounts=accounts)
    page = (
        None if descriptor.page is None else functools.partial(_call, descriptor, descriptor.page, studies, source, own)
    )
    return attrs.evolve(study, page=page, source=source)


def parse_command_options(command: Command, options: Mapping[str, Any]) -> tuple[Any, Settings]:
    for name in options.keys() & set(OWN_SETTINGS) - {*attrs.fields_dict(command.options), *command.common_options}:
        raise InputError(f"{flag(name)} belongs to one method. Put it in that method's quotes: 'METHOD {flag(name)}'.")
    refuse_unknown(command.name, options, [*attrs.fields_dict(command.options), *command.common_options], data_flags)
    own, settings = build_with_settings(command.options, options)
    check_disclosure(settings)
    return own, settings


def _title(command: Command) -> str:
    provider = registry().command_providers.get(command.name)
    return f"The command {command.name}" + (f" ({provider})" if provider else "")


def _call(command: Command, function: str | Callable[..., Any], *arguments: Any) -> Any:
    try:
        return resolve(function)(*arguments)
    except (InputError, MethodError, OSError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise MethodError(f"{_title(command)} failed: {type(error).__name__}: {error}") from error


def _run_once(
    command: Command, candidates: Sequence[Candidate], named: bool, options: Any, settings: Settings, areas: Areas
) -> Study:
    if areas.case_control:
        raise InputError(f"{command.name} needs populations or expected counts, not cases and controls.")
    if areas.cases_only:
        raise InputError(f"{command.name} needs people too. Give --population, --expected or --population-file.")
    # Once, and not in every copy of the areas that the command makes.
    areas = attrs.evolve(areas, neighbors=areas.neighbors)
    if least := strict_limit(settings):
        areas = concealed(areas, least)
    elif not named and (areas.least_counts < (settings.suppress_below or 0)).any():
        # The estimates of a spatial method give a hidden neighbour's count away.
        candidates = [candidate for candidate in candidates if not candidate.method.needs]
    objections = {c.label: reason for c in candidates if (reason := objection(c, areas))}
    able = [candidate for candidate in candidates if candidate.label not in objections]
    if candidates and not able:
        name, reason = next(iter(objections.items()))
        raise InputError(f"{command.name} is left with no method. As for {name}: {reason}")
    chosen = [attrs.evolve(candidate, named=named) for candidate in able]
    study = _call(command, command.run, areas, chosen, options, attrs.evolve(settings, resume=None))
    if not isinstance(study, Study) or not study.tables:
        raise MethodError(f"{_title(command)} must return a Study with at least one table.")

    left_out = {**(objections if named else {}), **study.summary.get("left_out", {})}
    with collecting() as notes:
        for name, reason in left_out.items():
            warn("method-left-out", f"{name} is left out. {reason}")
        for note in [*_notes_of_fits(study.fits, areas), *study.summary.get("notes", ())]:
            relay(note)
    crashed = any(isinstance(reason, MethodError) for reason in left_out.values())
    summary = {"command": command.name, "options": recorded_options(options, settings), "seed": settings.seed}
    if "uncertainty" in command.settings:
        summary["options"] = {"uncertainty": settings.uncertainty} | recorded_options(options, settings)
    summary |= study.summary | {
        "converged": bool(study.summary.get("converged", True)) and not crashed,
        "left_out": {name: str(reason) for name, reason in left_out.items()},
        "versions": versions(*(candidate.method for candidate in able)),
        "notes": notes if settings.suppress_below else [*areas.notes, *notes],
    }
    cells = Cells.of(areas)
    tables = {name: cells.labelled(table) for name, table in study.tables.items()}
    fits = {label: by_area(without_posterior(fit), areas) for label, fit in study.fits.items()}
    return attrs.evolve(study, tables=tables, fits=fits, summary=summary)


def _notes_of_fits(fits: Mapping[str, Fit], areas: Areas) -> list[str]:
    """What all of several fits say is said once, and the rest under its method's label."""
    notes = {label: [n for n in fit.summary["notes"] if n not in areas.notes] for label, fit in fits.items()}
    return [
        note if len(notes) > 1 and all(note in others for others in notes.values()) else as_note(note, about=label)
        for label, own in notes.items()
        for note in own
    ]
