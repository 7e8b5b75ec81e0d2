"""Check that areas meet a method's needs, and set aside those that it cannot use."""

from typing import Any

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError, counted, listing
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import masked
from mapcore._contracts.method import Method
from mapcore._contracts.notes import BOUNDED, Note, collecting, relay, warn
from mapcore._contracts.strata import ONLY_TOTALS
from mapcore._contracts.weights import are_uneven
from mapcore._registry import advice
from mapcore._run.job import Job, Prepared

# From this share on, a binomial count varies at least a tenth less than a Poisson one.
_COMMON = 0.1
NO_DATA = Note("no data", code="no-data")


def require_needs(job: Job) -> None:
    check_needs(job.method, job.areas)


def prepare(job: Job) -> None:
    method = job.method
    with collecting() as notes:
        if method.measure == "risk" and not job.estimator.is_binomial and "exact-counts" not in method.takes:
            _warn_if_common(job.areas)
        prepared = _prepared(method, job.areas)
    job.prepared = attrs.evolve(prepared, notes=tuple(notes))


def _prepared(method: Method, areas: Areas) -> Prepared:
    notes = _gaps(areas)
    if needs_expected_counts(method, areas):
        warn_of_standardising(areas)
        areas, peopled = areas.standardized(), areas.exposure > 0
        none_expected = Note("no cases expected: its strata have none anywhere", code="exposure-zero")
        notes[none_expected] = peopled & (areas.exposure == 0)
    used = areas.has_data
    if "suppressed" not in method.takes and (used & areas.suppressed).any():
        warn(
            "suppressed-set-aside",
            f"{method.name} cannot use suppressed counts, so it sets aside "
            f"{counted((used & areas.suppressed).sum(), 'area')}. Leaving out small counts biases the rest "
            "upward wherever areas are pooled." + advice("suppressed", "To use the bounds, fit {}."),
        )
        used = used & ~areas.suppressed

    complete = np.ones(len(areas), bool)
    if "covariates" in method.takes:
        blanks: dict[str, Array] = {}
        for name, values in areas.covariates.items():
            column = next((own for own in areas.baselines if name.startswith(f"{own}=")), name)
            blanks[column] = np.isnan(values) | blanks.get(column, False)
        for column, blank in blanks.items():
            complete &= _note_blanks(notes, areas, f"no value for {column}", blank)
    elif areas.covariates:
        warn("covariates-ignored", f"{method.name} takes no covariates, so it ignores {listing(areas.covariates)}.")
    if areas.within is not None and "within" not in method.takes:
        warn("within-ignored", f"{method.name} makes no use of wider regions, so it ignores --within.")
    located = np.ones(len(areas), bool)
    if "coordinates" in method.needs:
        assert areas.coordinates is not None
        for note in areas.notes:
            if note.code == "planar":
                relay(note, keep=False)
        located = _note_blanks(notes, areas, "no coordinates", np.isnan(areas.coordinates).any(axis=1))
    if "polygons" in method.needs:
        located &= _note_blanks(notes, areas, "no polygon", ~_has_polygon(areas))
    used = used & complete & located
    if not used.any():
        reasons = [reason for reason, mask in notes.items() if mask.any()]
        raise InputError(
            f"No area has data that {method.name} can use ({'; '.join(reasons)}). "
            "Check that the right columns are named."
        )
    passed = located if "missing" in method.takes else used
    return Prepared(
        areas=areas,
        given=_as_given(method, areas, used, passed),
        used=used,
        passed=passed,
        estimable=passed & complete,
        area_notes=notes,
    )


def needs_expected_counts(method: Method, areas: Areas) -> bool:
    return areas.strata is not None and areas.expected is None and "strata" not in {*method.needs, *method.takes}


def warn_of_standardising(areas: Areas) -> None:
    assert areas.strata is not None
    if areas.strata.observed is None:
        raise InputError(ONLY_TOTALS + advice("area-totals", "Use the method {}."))
    by = listing(areas.strata.labels) + ", over all periods" * (areas.time is not None)
    warn("expected-counts", f"Expected counts are standardised internally by {by}: estimates are relative risks.")


def _warn_if_common(areas: Areas) -> None:
    if areas.population is None or areas.case_control or not (rows := areas.has_data).any():
        return
    if (share := areas.least_counts[rows].sum() / areas.population[rows].sum()) > _COMMON:
        warn(
            "common-event",
            f"Cases are {share:.0%} of the population, and the methods assume that they are rare. If a person can be "
            "a case only once, intervals are too wide, and smoothing is too strong."
            + advice("common-event", "Fit {}."),
        )


def check_needs(method: Method, areas: Areas) -> None:
    if method.needs_neighbors and areas.neighbors is None:
        raise InputError(
            f"{method.name} needs neighbours. Give --neighbors FILE, polygons with --geometry FILE, "
            "or coordinates and --neighbors knn:K."
        )
    if "coordinates" in method.needs and areas.coordinates is None:
        raise InputError(f"{method.name} needs coordinates. Give --x and --y, or --geometry FILE.")
    if "polygons" in method.needs and not _has_polygon(areas).any():
        raise InputError(f"{method.name} needs polygons. Give a map file as the data, or with --geometry FILE.")
    if areas.case_control and "controls" not in method.takes:
        raise InputError(
            f"{method.name} needs populations or expected counts: the share of cases among cases and controls "
            "is not a risk." + advice("controls", "For odds ratios, fit {}.")
        )
    if "exact-counts" in method.takes and areas.suppressed.any():
        raise InputError(
            f"{method.name} needs every count, and the data have "
            f"{counted(int(areas.suppressed.sum()), 'suppressed one')}. "
            "Use the full counts, or larger areas." + advice("suppressed", "To map risks from the bounds, fit {}.")
        )
    if areas.cases_only and "cases-only" not in method.takes:
        raise InputError(
            f"The data have cases alone, and {method.name} needs people too. Name their column with --population or "
            "--expected, or give --population-file." + advice("cases-only", "Only {} can do without.")
        )
    if areas.smooth and "covariates" in method.takes and "curves" not in method.takes:
        raise InputError(
            f"{method.name} fits only straight effects. Give {listing(areas.smooth)} with --covariate, not --smooth."
            + advice("curves", "For a curve, fit {}.")
        )
    if "time" in method.needs and (areas.time is None or len(areas.time.labels) < 2):
        raise InputError(f"{method.name} needs two periods or more. Name their column with --time.")
    if "strata" in method.needs and areas.strata is None:
        raise InputError(
            f"{method.name} needs a table with a row for each area and stratum. "
            "Name the strata's columns with --age and --stratum."
        )


def _has_polygon(areas: Areas) -> Array:
    import shapely

    return np.zeros(len(areas), bool) if areas.geometry is None else shapely.area(areas.geometry) > 0


def _gaps(areas: Areas) -> dict[str, Array]:
    """Why each area without data has none."""
    exposure = "population" if areas.expected is None else "expected count"
    no_count, no_exposure = np.isnan(areas.observed) & ~areas.suppressed, np.isnan(areas.exposure)
    impossible = (areas.exposure == 0) & (areas.observed > 0)
    if impossible.any():
        warn(
            "cases-without-people",
            f"The {exposure} is 0 where there are cases, in {listing(areas.ids[impossible])}. "
            "These areas stay out of the fit; check their data.",
        )
    time, noun = areas.time, "area" if areas.time is None else "cell"
    ahead = np.zeros(len(areas), bool) if time is None else time.period >= len(time.labels) - time.ahead
    if lacking := int(((no_count | no_exposure) & ~ahead).sum()):
        warn("missing-data", f"There is no count or no {exposure} for {counted(lacking, noun)}: see the note column.")
    return {
        Note("forecast", code="forecast"): ahead,
        NO_DATA: no_count & no_exposure & ~ahead,
        Note("count missing", code="count-missing"): no_count & ~no_exposure,
        Note(f"{exposure} missing", code="exposure-missing"): no_exposure & ~no_count,
        Note(f"{exposure} is 0", code="exposure-zero"): (areas.exposure == 0) & ~impossible,
        Note(f"cases but {exposure} is 0", code="cases-without-people"): impossible,
        Note("count suppressed", code=BOUNDED): areas.suppressed,
    }


def _note_blanks(notes: dict[str, Array], areas: Areas, remark: str, blank: Any) -> Array:
    notes[Note(remark, code="missing-value")] = blank & ~(np.isnan(areas.least_counts) & np.isnan(areas.exposure))
    if (lost := blank & areas.has_data).any():
        warn("missing-value", f"There is {remark} in {listing(areas.ids[lost])}. These areas stay out of the fit.")
    return ~blank


def _as_given(method: Method, areas: Areas, used: Array, passed: Array) -> Areas:
    if method.needs_neighbors:
        areas = _with_checked_neighbors(method, areas)
    if (passed & ~used).any():
        areas = _emptied(areas, ~used)
    if areas.covariates and "covariates" not in method.takes:
        areas = attrs.evolve(areas, covariates={})
    return areas if passed.all() else areas.take(passed)


def _with_checked_neighbors(method: Method, areas: Areas) -> Areas:
    links: Any = areas.neighbors
    if "weights" not in method.takes and are_uneven(areas.weights):
        warn("weights-ignored", f"The neighbours have weights, which {method.name} ignores: all count alike.")
    if "symmetric-neighbors" in method.needs and (one_way := (links != links.T).nnz // 2):
        warn(
            "links-both-ways",
            f"{method.name} needs symmetric neighbours, so {counted(one_way, 'one-way link')} became two-way.",
        )
        links = links + links.T
    if links is not areas._neighbors:
        areas = attrs.evolve(areas, neighbors=links)
    if (islands := np.diff(links.indptr) == 0).any():
        ids = dict.fromkeys((areas.time.area if areas.time else areas.ids)[islands])
        warn(
            "islands",
            f"There are islands, with no neighbours: {listing(ids)}. The note column says how "
            "they were treated. --link-islands links each to its nearest area, given coordinates or polygons.",
            "--link-islands",
        )
    return areas


def _emptied(areas: Areas, empty: Array) -> Areas:
    """The same areas with 0 cases in 0 exposure where `empty`, which adds nothing to a Poisson likelihood."""
    # An area without data does not inform the fit, so any value serves for its missing covariate.
    covariates = {
        name: np.where(np.isnan(values), values[~empty][0], values) for name, values in areas.covariates.items()
    }
    return masked(attrs.evolve(areas, covariates=covariates), empty, {"observed": 0, "exposure": 0, "bounds": np.nan})
