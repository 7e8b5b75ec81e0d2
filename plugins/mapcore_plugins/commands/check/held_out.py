"""Predict each area's count from a fit that never saw it."""

import functools

import attrs
import numpy as np
from scipy import sparse, special

from mapcore import Areas, Fit, run_tasks
from mapcore.numerics import Array
from mapcore.posterior import Beta, Posterior

from .finding import FEWEST_AREAS
from .predictive import KNOTS, Tails
from .subject import Subject

FOLDS = 10
# No cases in this share of the exposure tell a model nothing, so they hold an area out of one that takes no "missing".
_VANISHING = 1e-6


@attrs.frozen(kw_only=True, eq=False)
class Predictions:
    """Of the counts of the areas at the positions `rows`."""

    rows: Array
    mean: Array
    sd: Array
    tails: Tails
    p_values: Array
    converged: bool


def predict(subject: Subject) -> Predictions | str:
    """The predictions, or why there are none."""
    if subject.usable.sum() < FEWEST_AREAS:
        return f"It takes at least {FEWEST_AREAS} areas with data."
    if (subject.count_range[0][subject.usable] % 1 > 0).any():
        return "The counts are not whole numbers. Round them."
    if not subject.count_range[0][subject.usable].any():
        return "No area is known to have a case."
    if "sd" not in subject.fit.areas or (subject.areas.strata is not None and subject.fit.summary["measure"] == "rate"):
        return _no_model(subject)
    fold = folds(subject)
    masks = [fold == number for number in range(FOLDS)]
    tasks = [(mask, period) for mask in masks for period in _periods(subject, mask)]
    parts = run_tasks(functools.partial(_predict_fold, subject), tasks, subject.settings, "Folds")
    if reasons := [part for part in parts if isinstance(part, str)]:
        return reasons[0]
    columns = np.hstack([part[0] for part in parts])
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if columns.shape[1] < FEWEST_AREAS:
        return _no_model(subject)
    rows, mean, sd, below, above, p_values = columns[:, np.argsort(columns[0])]
    tails, converged = Tails(below=below, above=above), all(part[1] for part in parts)
    return Predictions(rows=rows.astype(int), mean=mean, sd=sd, tails=tails, p_values=p_values, converged=converged)


def folds(subject: Subject) -> Array:
    """Each area's fold, or -1. Neighbours go to different folds, so that each fit is close to leaving one out."""
    fold, sizes = np.full(len(subject.areas), -1), np.zeros(FOLDS)
    links = subject.links_among(np.arange(len(fold)))
    if (time := subject.areas.time) is not None:
        # So do an area's successive periods.
        grid = time.grid()
        pairs = sparse.csr_array(
            (np.ones(grid[1:].size), (grid[1:].ravel(), grid[:-1].ravel())), shape=(len(fold),) * 2
        )
        links = pairs + pairs.T + (0 if links is None else links)
    # Dealing by size keeps the largest areas apart too.
    for area in np.argsort(-np.nan_to_num(subject.exposure), kind="stable"):
        if subject.usable[area]:
            beside = fold[:0] if links is None else fold[links.indices[links.indptr[area] : links.indptr[area + 1]]]
            clashes = np.bincount(beside + 1, minlength=FOLDS + 1)[1:]
            fold[area] = np.argmin(clashes * len(fold) + sizes)
            sizes[fold[area]] += 1
    return fold


def _no_model(subject: Subject) -> str:
    return f"{subject.name} has no model to predict a count with. Check {subject.others('bym2', 'eb-gamma')}."


def _periods(subject: Subject, held: Array) -> list[int | None]:
    time = subject.areas.time
    return np.unique(time.period[held]).tolist() if time and subject.fits_periods_apart else [None]


def _predict_fold(subject: Subject, task: tuple[Array, int | None]) -> tuple[Array, bool] | str:
    held, period = task
    found = _posterior_without(subject, held, period)
    if isinstance(found, str):
        return found
    posterior, ids, converged = found
    wanted = set(subject.areas.ids[held])
    theirs = np.flatnonzero([name in wanted for name in ids])
    rows = np.searchsorted(subject.areas.ids, ids[theirs])
    exposure, least, most = (values[rows] for values in (subject.exposure, *subject.count_range))
    with np.errstate(all="ignore"):
        risks = np.column_stack([posterior.quantile(chance)[theirs] for chance in special.ndtr(KNOTS)])
        mean, extra = exposure * posterior.mean()[theirs], (exposure * posterior.sd()[theirs]) ** 2
    # A method with no real prior answers a vanishing exposure with a risk of 0, or with one beyond all reason.
    overall = subject.count_range[1][subject.usable].sum() / subject.exposure[subject.usable].sum()
    valid = np.isfinite(risks).all(axis=1) & (mean > 0) & (mean < 1e3 * overall * exposure)
    rows, exposure, least, most, risks, mean, extra = (
        values[valid] for values in (rows, exposure, least, most, risks, mean, extra)
    )
    binomial = subject.is_binomial or isinstance(posterior, Beta)
    tails = Tails.of_quantiles(least, most, exposure, risks, binomial)
    variance, p_values = mean + extra, tails.p_values()
    if binomial:
        variance -= (mean**2 + extra) / exposure
    else:
        # Draws and discrete priors end at their last point, and would make an outlier of any area beyond it.
        # The far tail also hangs on the fitted variance, so it is read from Student's t. A count tells less of that
        # variance than its true risk would, so it earns half a degree of freedom.
        score = special.ndtri(Tails.of_moments(least, most, mean, extra).p_values() / 2)
        p_values = np.maximum(p_values, 2 * special.stdtr(subject.usable.sum() / 2, score))
    return np.array([rows, mean, np.sqrt(np.maximum(variance, 0)), tails.below, tails.above, p_values]), converged


def _posterior_without(subject: Subject, held: Array, period: int | None) -> tuple[Posterior, Array, bool] | str:
    # A bootstrap changes only the summaries.
    options = {name: value for name, value in subject.candidate.options.items() if name != "bootstrap"}
    candidate, settings = attrs.evolve(subject.candidate, options=options), subject.settings
    if settings.disclosure == "display":
        # That fits the true counts too, but withholds the posterior.
        settings = attrs.evolve(settings, suppress_below=None)
    areas = subject.areas
    if period is not None and areas.time is not None:
        inside = areas.time.period == period
        if areas.strata is not None:
            areas = attrs.evolve(areas, population=None, expected=subject.exposure, strata=None)
        areas, held = attrs.evolve(areas.take(inside), time=None), held[inside]
    fit = candidate.try_fit(_without(areas, held, "missing" in candidate.method.takes), settings)
    if not isinstance(fit, Fit):
        return f"{subject.name} could not be fitted with a tenth of the areas held out. {fit}"
    if fit.posterior is None:
        return _no_model(subject)
    return fit.posterior, areas.ids[fit.posterior_rows], fit.summary["converged"]


def _without(areas: Areas, held: Array, as_missing: bool) -> Areas:
    count, share = (np.nan, np.ones(len(areas))) if as_missing else (0, np.where(held, _VANISHING, 1))

    def blanked(values: Array | None, fill: float) -> Array | None:
        return None if values is None else np.where(held.reshape(-1, *[1] * (values.ndim - 1)), fill, values)

    strata = areas.strata
    if strata is not None:
        observed, bounds = blanked(strata.observed, count), blanked(strata.bounds, np.nan)
        strata = attrs.evolve(strata, observed=observed, bounds=bounds, exposure=strata.exposure * share[:, None])
    return attrs.evolve(
        areas,
        observed=np.where(held, count, areas.observed),
        expected=None if areas.expected is None else areas.expected * share,
        population=None if areas.population is None else areas.population * share,
        bounds=blanked(areas.bounds, np.nan),
        strata=strata,
    )
