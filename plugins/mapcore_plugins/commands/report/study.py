"""Choose the methods that suit the data, fit and compare them, and gather what else the page reports."""

from collections.abc import Mapping, Sequence

import attrs

from mapcore import Areas, Candidate, Fit, InputError, Settings, Study

from . import Options, checks, clusters, whole_map
from .comparison import compared


def report(areas: Areas, candidates: Sequence[Candidate], options: Options, settings: Settings) -> Study:
    candidates = [c for c in candidates if c.named or _suits(c, areas)]
    if not candidates:
        raise InputError("No default method suits these data. Name one with -m.")
    if settings.forecast and not any(map(_forecasts, candidates)):
        raise InputError("--forecast needs the method space-time, and so --time and neighbours.")
    rivals = [c for c in candidates if options.compare and c.method.name != clusters.SCAN]
    comparison, remarks = compared(areas, rivals, settings)
    outcomes = {c.label: _fitted(c, areas, settings, comparison) for c in candidates}
    fits = {label: outcome for label, outcome in outcomes.items() if isinstance(outcome, Fit)}
    left_out = {label: outcome for label, outcome in outcomes.items() if isinstance(outcome, Exception)}
    if not fits:
        label, error = next(iter(left_out.items()))
        raise type(error)(f"No method could be fitted. As for {label}: {error}")

    fitted = {c.label: c for c in candidates if c.label in fits}
    shown = _first_choice(fits, comparison, by_user=candidates[0].named)
    named_scan = next(((c, fits[c.label]) for c in fitted.values() if c.method.name == clusters.SCAN), None)
    search, cluster_tables = clusters.searched(areas, named_scan, options.clusters, settings)
    checking, check_tables = checks.checked(areas, fitted[shown], fits[shown], options.check, settings)
    summary = {
        "shown": shown,
        "methods": {
            label: {
                "summary": c.method.summary,
                "citation": c.method.citation,
                "pools": bool(set(c.method.needs) - {"strata"}),
                "idle_options": c.method.idle_options(fits[label], areas),
                "is_binomial": c.method.is_binomial(c.options),
            }
            for label, c in fitted.items()
        },
        "findings": {
            "variation": whole_map.variation(areas, fitted[shown].method.is_binomial(fitted[shown].options)),
            "has_total": any("cases_stated" in account for account in areas.accounts),
            "totals": "rate" if whole_map.gives_rates(areas) else "relative risk",
            "clusters": search,
            "checks": checking,
        },
        "comparison_notes": remarks,
        "converged": all(fit.summary["converged"] for fit in fits.values()),
        "left_out": left_out,
        # The other remarks are for the page. They ask nothing of the user.
        "notes": [note for note in remarks if note.code == "not-converged"],
    }
    tables = Study.from_fits(fits).tables
    tables |= {name: table for name, table in comparison.tables.items() if name not in tables}
    tables |= cluster_tables | check_tables
    if areas.time is not None:
        tables["totals"] = whole_map.totals(areas, settings)
    return Study(tables=tables, fits=fits, summary=summary)


def _suits(candidate: Candidate, areas: Areas) -> bool:
    wanted = {"suppressed": areas.suppressed.any(), "covariates": bool(areas.covariates)}
    return all(kind in candidate.method.takes for kind, present in wanted.items() if present)


def _forecasts(candidate: Candidate) -> bool:
    return "forecast" in candidate.method.takes


def _fitted(candidate: Candidate, areas: Areas, settings: Settings, comparison: Study) -> Fit | Exception:
    if not (settings.forecast and _forecasts(candidate)):
        return comparison.fits.get(candidate.label) or candidate.try_fit(areas, settings)
    fit = attrs.evolve(candidate, options={**candidate.options, "forecast": settings.forecast}).try_fit(areas, settings)
    if not isinstance(fit, Fit):
        return fit
    # The runner splits the ids ID@PERIOD only of the cells that it was given.
    ids = fit.areas["id"]
    later = ids.str.rpartition("@")[0].where(~ids.isin(areas.ids), ids)
    return attrs.evolve(fit, areas=fit.areas.assign(id=later))


def _first_choice(fits: Mapping[str, Fit], comparison: Study, by_user: bool) -> str:
    """The user's first method; or else the first default that converged, has any forecast, and is not beaten."""
    scores = comparison.tables.get("methods")
    tied = set(fits if scores is None else scores["method"][scores["tie"]])

    def faults(label: str) -> tuple[bool, ...]:
        summary = fits[label].summary
        return not summary["converged"], "forecast" not in summary["options"], label not in tied

    return next(iter(fits)) if by_user else min(fits, key=faults)
