"""Do the same work for each group of an atlas, and stack the results into one."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import pandas as pd

from mapcore._base.messages import InputError, MethodError, counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.atlas import Atlas
from mapcore._contracts.cells import Cells
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import Key, group_label, warn, warn_by_group
from mapcore._contracts.options import Settings
from mapcore._results.fit import Fit
from mapcore._results.study import Study
from mapcore._results.tables import stacked
from mapcore._run.disclosure.bounds import strict_limit
from mapcore._run.disclosure.totals import with_totals_concealed
from mapcore._run.job import FitPart, Job
from mapcore._run.provenance import recipe, with_option_files
from mapcore._tasks import checkpoints
from mapcore._tasks.parallel import as_finished

Outcome = TypeVar("Outcome", Fit, Study)


def each_group(job: Job, fit_part: FitPart) -> Fit:
    """One long fit of an atlas, whose tables start with the columns of its groups."""
    if not isinstance(atlas := job.data, Atlas):
        return fit_part(job.estimator, job.areas)
    options, settings = job.estimator.options, job.settings
    work = functools.partial(fit_part, job.estimator.with_settings(resume=None))
    fits, errors = for_each_group(work, recipe(job.method, attrs.asdict(options), settings), atlas, settings)
    fit = stacked_fit(attrs.evolve(atlas, map=with_option_files(atlas.map, options)), fits, errors, settings)
    fit.summary["notes"] = job.notes if settings.suppress_below else [*atlas.map.notes, *job.notes]
    return fit


def for_each_group(
    work: Callable[[Areas], Outcome], depends_on: Any, atlas: Atlas, settings: Settings, noun: str = "group"
) -> tuple[dict[Key, Outcome], dict[Key, Exception]]:
    """The results, and the errors of the groups that failed. `depends_on` is all that `work` does."""
    if noun == "group" and (least := strict_limit(settings)):
        atlas = with_totals_concealed(atlas, least)
    groups = {key: areas for key, areas in atlas.groups.items() if isinstance(areas, Areas)}
    outcomes: dict[Key, Any] = dict(atlas.groups)
    waiting = list(groups)
    if folder := settings.resume:
        checkpoints.open_folder(folder)
        shared = checkpoints.digest(depends_on)
        names = {key: checkpoints.digest([shared, areas]) for key, areas in groups.items()}
        outcomes |= {key: checkpoints.load(folder, name, (Fit, Study, Layout)) for key, name in names.items()}
        waiting = [key for key in groups if outcomes[key] is None]
        if len(waiting) < len(groups):
            warn(
                "groups-reused",
                f"Reused {counted(len(groups) - len(waiting), 'finished group')} from {folder}.",
                keep=False,
            )
    tasks = [groups[key] for key in waiting]
    for number, outcome in as_finished(functools.partial(_attempt, work), tasks, settings, f"{noun.capitalize()}s"):
        outcomes[waiting[number]] = outcome
        if folder and not isinstance(outcome, Exception):
            _keep(folder, names[waiting[number]], outcome)

    errors = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, Exception)}
    results = {key: outcome for key, outcome in outcomes.items() if key not in errors}
    if not results:
        key, error = next(iter(errors.items()))
        kind = InputError if isinstance(error, InputError) else MethodError
        raise kind(f"Every {noun} failed. For {group_label(atlas.by, key)}: {error}")
    new = {key: [n for n in r.summary["notes"] if n not in groups[key].notes] for key, r in results.items()}
    warn_by_group(atlas.by, new, noun)
    for key, error in errors.items():
        # An error can quote the data, so a result meant for publication does not keep it.
        which = group_label(atlas.by, key) if noun == "group" else key[0]
        warn(f"{noun}-failed", f"The {noun} {which} failed: {error}", keep=not settings.suppress_below)
    return results, errors


def _keep(folder: str, key: str, outcome: Outcome) -> None:
    try:
        checkpoints.save(folder, key, outcome)
    except OSError as error:
        reason = error.strerror or str(error)
        warn("group-not-kept", f"Cannot keep a finished group in {folder}: {reason}. The run goes on.", keep=False)


def _attempt(work: Callable[[Areas], Outcome], areas: Areas) -> Outcome | Exception:
    try:
        return _bare(work(areas))
    except (InputError, MethodError) as error:
        return error
    except MemoryError:
        return MethodError("There is not enough memory.")


def _bare(result: Outcome) -> Outcome:
    """Without the input, which the atlas has, and the draws and posterior, which are too large to keep."""
    if isinstance(result, Fit):
        return attrs.evolve(result, source=None, draws={}, posterior=None, posterior_rows=None)
    return attrs.evolve(result, source=None, fits={name: _bare(fit) for name, fit in result.fits.items()})


def stacked_fit(
    atlas: Atlas, fits: Mapping[Key, Fit], errors: Mapping[Key, Exception], settings: Settings, noun: str = "group"
) -> Fit:
    parts = {key: {"areas": fit.areas, "parameters": fit.parameters, **fit.tables} for key, fit in fits.items()}
    for key in errors:
        cells = Cells.of(group) if isinstance(group := atlas.groups[key], Areas) else None
        rows = {axis: cells.labels(axis) for axis in cells.axes} if cells else {"id": [None]}
        parts[key] = {"areas": pd.DataFrame(rows, dtype=str).assign(note=f"this {noun} failed")}
    summary, tables = _stacked(atlas, {key: fit.summary for key, fit in fits.items()}, parts, errors, settings)
    tables[f"{noun}s"] = tables.pop("groups")
    areas, parameters = tables.pop("areas"), tables.pop("parameters")
    notes = tuple(dict.fromkeys(note for fit in fits.values() for note in fit._area_notes))
    layouts = {name: layout for fit in fits.values() for name, layout in fit._layouts.items()}
    return Fit(
        areas=areas,
        parameters=parameters,
        summary=summary,
        tables=tables,
        source=atlas.map,
        area_notes=notes,
        layouts=layouts,
    )


def stacked_study(
    atlas: Atlas, studies: Mapping[Key, Study], errors: Mapping[Key, Exception], settings: Settings
) -> Study:
    summaries, parts = ({key: getattr(s, name) for key, s in studies.items()} for name in ("summary", "tables"))
    summary, tables = _stacked(atlas, summaries, parts, errors, settings)
    fits = {
        name: stacked_fit(atlas, {key: s.fits[name] for key, s in studies.items() if name in s.fits}, {}, settings)
        for name in dict.fromkeys(name for study in studies.values() for name in study.fits)
    }
    return Study(tables=tables, fits=fits, summary=summary, source=atlas.map)


def _stacked(
    atlas: Atlas,
    summaries: Mapping[Key, dict[str, Any]],
    parts: Mapping[Key, Mapping[str, pd.DataFrame]],
    errors: Mapping[Key, Exception],
    settings: Settings,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary has what the groups share, and the table `groups` has what may differ."""
    summary = _shared(list(summaries.values()))
    summary["options"] = _shared([own["options"] for own in summaries.values()])
    summary["converged"] = not errors and all(own["converged"] for own in summaries.values())

    rows: dict[Key, dict[str, Any]] = {}
    for key, own in summaries.items():
        entries = own | {name: value for name, value in own["options"].items() if name not in summary["options"]}
        rows[key] = {name: value for name, value in entries.items() if isinstance(value, int | float | str)}
        rows[key] |= {"notes": " ".join(own["notes"]), "error": ""}
    for key, error in errors.items():
        rows[key] = {"converged": False, "error": "failed" if settings.suppress_below else str(error)}
    parts = {key: {**parts.get(key, {}), "groups": pd.DataFrame([row])} for key, row in rows.items()}

    taken = {column for tables in parts.values() for table in tables.values() for column in table}
    by = [f"by_{name}" if name in {*taken, "geometry"} else name for name in atlas.by]
    stacks = {}
    for name in dict.fromkeys(name for tables in parts.values() for name in tables):
        stacks[name] = stacked({key: parts[key][name] for key in atlas.groups if name in parts.get(key, ())}, by)
    return summary | {"by": by, "failed": len(errors)}, stacks


def _shared(mappings: list[dict[str, Any]]) -> dict[str, Any]:
    first, *others = mappings
    return {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
