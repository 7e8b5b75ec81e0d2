"""Checks on the map: pattern left in the residuals, and covariates that such a pattern confounds."""

import numpy as np
from scipy import linalg, sparse, special

from mapcore.numerics import Array

from .finding import FALSE_ALARMS, FEWEST_AREAS, OK, WARNING, Finding, not_checked, some_of
from .held_out import Predictions
from .predictive import Tails
from .subject import Subject

_NO_NEIGHBORS = "No two areas with data are neighbours. Give --neighbors or --geometry."
# A standard error that is off by less than this changes few conclusions.
_HARMLESS_FACTOR = 1.1
_STEPS, _MOST_PAIRS = 3, 30_000_000
_SMOOTHINGS = 4
# In batches, to spare memory on a large map.
_BATCHES, _FLIPS = 10, 50


def moran(values: Array, links: sparse.csr_array) -> tuple[float, float]:
    """Moran's I over two-way links, and the p-value against positive correlation.

    The variance comes from the products themselves, since the scores of small counts vary less than the others.
    """
    centred = values - values.mean()
    squares = centred**2
    if not (variance := 2 * squares @ (links @ squares)) > 1e-20:
        return 0.0, 1.0
    products, scale = centred @ (links @ centred), links.nnz * squares.mean()
    # Centring takes out the part of the variance that the areas' numbers of neighbours account for.
    size, degrees = len(values), links.sum(axis=1)
    kept = 1 - (2 * degrees @ degrees / size - (links.nnz / size) ** 2) / links.nnz
    score = (products + scale / (size - 1)) / np.sqrt(variance * max(kept, 0.1))
    return products / scale, special.ndtr(-score)


def pattern(subject: Subject, predictions: Predictions) -> Finding:
    links, scores = subject.on_the_map(predictions.rows, predictions.tails.mean_scores())
    if links is None:
        return not_checked(_NO_NEIGHBORS)
    correlation, p_value = moran(scores, links)
    if p_value >= FALSE_ALARMS:
        return Finding(correlation, OK)
    if subject.name in ("bym2", "space-time"):
        remedy = "Loosen any priors that you set, or add a covariate that follows the pattern"
    elif subject.candidate.method.needs_neighbors:
        remedy = "Fit bym2, or add a covariate that follows the pattern"
    else:
        remedy = "Fit bym2"
    return Finding(correlation, WARNING, f"Neighbours have like residuals: the model misses a pattern. {remedy}.")


def confounding(subject: Subject) -> Finding:
    """Are a covariate and the risk that the covariates leave unexplained both smooth over the map?"""
    areas, method, rows = subject.areas, subject.candidate.method, np.flatnonzero(subject.usable)
    if not areas.covariates:
        return not_checked("There are no covariates.")
    if not {"effects", "curves"} & set(subject.fit.tables):
        return not_checked(
            f"{subject.name} gives no effects of covariates. Check {subject.others('bym2', 'eb-gamma')}."
        )
    links, covariates = subject.on_the_map(
        rows, np.column_stack([values[rows] for values in areas.covariates.values()])
    )
    if links is None:
        return not_checked(_NO_NEIGHBORS)
    if len(covariates) < FEWEST_AREAS + len(areas.covariates):
        return not_checked("There are too few areas with data.")
    # One that changes only over time is 0 throughout.
    spread = np.where(
        np.ptp(covariates, axis=0) > 1e-12 * np.abs(covariates).max(axis=0), covariates.std(axis=0), np.inf
    )
    covariates = (covariates - covariates.mean(axis=0)) / spread
    if (scores := _unexplained(subject, rows)) is None:
        return not_checked("The fit has too few finite estimates.")
    residuals = _apart_from(subject.on_the_map(rows, scores)[1], covariates)
    rings, factors, smooth = _rings(links), {}, []
    for position, name in enumerate(areas.covariates):
        own = _apart_from(covariates[:, position], np.delete(covariates, position, axis=1))
        factors[name] = error_factor(own, residuals, rings)
        if moran(own, links)[1] < FALSE_ALARMS / len(areas.covariates):
            smooth.append(name)
    largest, confounded = max(factors.values()), [name for name in smooth if factors[name] > _HARMLESS_FACTOR]
    rng = np.random.default_rng(subject.settings.seed)
    if not confounded or broad_pattern(residuals, covariates, links, rng) >= FALSE_ALARMS:
        return Finding(largest, OK, _caution(subject, smooth))
    advice = f"The unexplained risk is smooth over the map, and so is {some_of(confounded)}. "
    if method.needs_neighbors:
        advice += (
            "The effect then depends on how the pattern is modelled, and any smooth cause could stand behind it. "
            f"Fit {subject.others('bym2', 'eb-gamma')} too, and report the range."
        )
    else:
        advice += f"{subject.name} ignores that, so its interval for the effect is too narrow. Fit bym2."
    return Finding(largest, WARNING, advice)


def _caution(subject: Subject, smooth: list[str]) -> str:
    """A covariate that happens to follow the whole pattern leaves none to find, just as a true cause does."""
    if "effects" not in subject.fit.tables:
        return ""
    effects = subject.fit.tables["effects"].rename(columns=lambda name: name.replace("odds_ratio", "relative_risk"))
    found = effects[(effects["relative_risk_lower"] > 1) | (effects["relative_risk_upper"] < 1)]
    names = found["covariate"].where(found["level"] == "", found["covariate"] + "=" + found["level"])
    if not (doubtful := [name for name in dict.fromkeys(names) if name in smooth]):
        return ""
    return (
        f"No pattern was found that would upset the effect of {some_of(doubtful)}. But what is smooth over the map "
        "can stand in for any cause with a like pattern, so look for such causes and add them as covariates."
    )


def broad_pattern(residuals: Array, covariates: Array, links: sparse.csr_array, rng: np.random.Generator) -> float:
    """The p-value of the share of the residuals' variance that outlasts repeated averaging over neighbours.

    A smooth covariate takes up much of a smooth risk. What it leaves is faint and broad, and Moran's I, which looks
    one link away, often misses it. The residuals are set against copies with random signs, which keep each area's
    variance. The covariates are taken out of each copy too, since that alone removes some pattern.
    """
    window = links + sparse.eye_array(len(residuals), format="csr")
    average = sparse.diags_array(1 / window.sum(axis=1)) @ window

    def lasting(values: Array) -> Array:
        total = np.maximum(values.var(axis=0), 1e-300)
        for _ in range(_SMOOTHINGS):
            values = average @ values
        return values.var(axis=0) / total

    own, as_large = lasting(residuals), 0
    for _ in range(_BATCHES):
        copies = residuals[:, None] * rng.choice([-1, 1], (len(residuals), _FLIPS))
        as_large += int((lasting(_apart_from(copies, covariates)) >= own).sum())
    return (1 + as_large) / (1 + _BATCHES * _FLIPS)


def error_factor(covariate: Array, residuals: Array, rings: list[sparse.csr_array]) -> float:
    """How many times a slope's standard error exceeds that among independent areas (after Clifford and Richardson)."""
    inflation = sum(ring.nnz / len(residuals) * moran(covariate, ring)[0] * moran(residuals, ring)[0] for ring in rings)
    return float(np.sqrt(max(1 + inflation, 1)))


def _rings(links: sparse.csr_array) -> list[sparse.csr_array]:
    """The pairs of areas that are one step apart, two steps, and so on."""
    step = links + sparse.eye_array(links.shape[0], format="csr")
    rings, reached = [links], step
    while len(rings) < _STEPS and (reached @ step.sum(axis=1)).sum() < _MOST_PAIRS:
        further = (reached @ step).sign()
        rings.append(further - reached)
        reached = further
    return rings


def _apart_from(values: Array, covariates: Array) -> Array:
    design = np.column_stack([np.ones(len(values)), covariates])
    return values - design @ linalg.lstsq(design, values)[0]


def _unexplained(subject: Subject, rows: Array) -> Array | None:
    """The counts' normal scores about the covariates' effects alone, so with any spatial effect left in."""
    fit, covariates = subject.fit, subject.areas.covariates
    slopes = fit.parameters.groupby("name")["estimate"].mean()
    linear = np.zeros(len(rows))
    for name, values in covariates.items():
        linear += slopes.get(f"covariate:{name}", slopes.get(name, 0)) * values[rows]
    if not np.isfinite(linear).all():
        return None
    trend = subject.exposure[rows] * np.exp(np.maximum(linear - linear.max(), -50))
    least, most = (ends[rows] for ends in subject.count_range)
    # A rough negative binomial is enough, since only the scores' pattern matters.
    middle = (least + most) / 2
    if not middle.any():
        return None
    mean = trend * middle.sum() / trend.sum()
    dispersion = max((((middle - mean) ** 2 - middle) / np.maximum(mean, 1)).sum() / mean.sum(), 0)
    return Tails.of_moments(least, most, mean, dispersion * mean**2).mean_scores()
