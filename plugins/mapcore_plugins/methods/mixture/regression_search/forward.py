"""Searches over mixtures of regressions, after Biggeri et al. (2003), section 4.

Their steps are kept: add a component where the gradient function peaks, and exchange poor points for such peaks.
Newton's method replaces their EM, and random starts are added.
"""

from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from mapcore.numerics import Array

from ..regressions import Mixture, Regressions
from ..search import PROVEN, reweighed
from .newton import MAX_STEPS, climb
from .peaks import distinct_peaks, peaks
from .proof import bound

_MAX_ROUNDS = 300
_POINTS_TRIED = 5
# A smaller rise in the log-likelihood is the same maximum again.
_GAIN = 1e-7


def regression(model: Regressions) -> Mixture:
    """The fit with one component."""
    start = Mixture(points=np.zeros((1, len(model.varying))), masses=np.ones(1), shared=np.zeros(len(model.common)))
    return climb(model, start)


def forward(model: Regressions, starts: int, seed: int) -> Iterator[Mixture]:
    """The best mixtures found with 1, 2, 3... components, for as long as one more raises the likelihood.

    A size can come again, when the search for a larger mixture ends at a better small one.
    """
    rng = np.random.default_rng(seed)
    best = single = regression(model)
    while True:
        yield best
        size = len(best) + 1
        grown = [_with_point(best, point) for point in distinct_peaks(model, best)]
        drawn = [_random_start(model, single, size, rng) for _ in range(starts)]
        found = _best(climb(model, start) for start in [*grown, *drawn])
        if found is None or found.loglik < best.loglik + _GAIN:
            return
        best = _exchanged(model, found, size)


def unrestricted(model: Regressions, start: Mixture, *, prove: bool) -> tuple[Mixture, float]:
    """The best mixture of any number of components, and the ceiling on its gradient function if that is to be proved.

    As in Wang's (2007) method, every peak of the gradient function is offered some mass in each round.
    """
    mixture, ceiling = start, np.inf
    max_slope = model.max_slope if model.has_slopes else 0
    for _ in range(_MAX_ROUNDS):
        points, heights = peaks(model, mixture)
        points = points[heights > PROVEN]
        if not len(points) and not mixture.converged:
            mixture = climb(model, mixture)
            if mixture.converged:
                continue
        if not len(points):
            if not prove:
                break
            found = bound(model, mixture, max_slope, stop_if_better=True)
            if found.ceiling <= PROVEN or not len(found.better):
                return mixture, found.ceiling
            points = found.better[:100]
        mixture = climb(model, _offered(model, mixture, points), steps=20, damping=1e-2)
    if prove:
        ceiling = bound(model, mixture, max_slope).ceiling
    return mixture, ceiling


def best_unrestricted(model: Regressions, starts: int, seed: int, *, prove: bool) -> tuple[Mixture, float]:
    """The likelihood is concave in the prior but not in shared coefficients, so those get random starts."""
    single, rng = regression(model), np.random.default_rng(seed)
    if not len(model.common) or not starts:
        return unrestricted(model, single, prove=prove)
    drawn = [attrs.evolve(single, shared=_random_shared(model, single, rng), converged=False) for _ in range(starts)]
    best = _best(unrestricted(model, start, prove=False)[0] for start in [single, *drawn])
    assert best is not None
    return unrestricted(model, best, prove=prove)


def _best(mixtures: Iterable[Mixture]) -> Mixture | None:
    """The first of the best, so that rounding does not choose among equals."""
    best = None
    for mixture in mixtures:
        if best is None or mixture.loglik > best.loglik + _GAIN:
            best = mixture
    return best


def _exchanged(model: Regressions, mixture: Mixture, size: int) -> Mixture:
    """Step 4: trade points for peaks of the gradient function while that helps, and fill any empty place.

    The paper trades only the lightest point for the highest peak. Here several of each are tried.
    """
    for _ in range(_MAX_ROUNDS):
        offers = distinct_peaks(model, mixture)
        if len(mixture) < size:
            kept = [mixture]
        else:
            kept = [mixture.take(np.arange(size) != poor) for poor in np.argsort(mixture.masses)[:_POINTS_TRIED]]
        trials = (climb(model, _with_point(rest, point)) for rest in kept for point in offers)
        better = next((trial for trial in trials if trial.loglik > mixture.loglik + _GAIN), None)
        if better is None:
            break
        mixture = better
    return mixture if mixture.converged else climb(model, mixture, steps=5 * MAX_STEPS)


def _with_point(mixture: Mixture, point: Array) -> Mixture:
    share = 0.2 / len(mixture)
    masses = np.append(mixture.masses * (1 - share), share)
    return Mixture(points=np.vstack([mixture.points, point]), masses=masses, shared=mixture.shared)


def _offered(model: Regressions, mixture: Mixture, candidates: Array) -> Mixture:
    points = np.vstack([mixture.points, candidates])
    masses = np.pad(mixture.masses, (0, len(candidates)))
    scores = model.relative(points, mixture.shared, model.state(mixture).log_mixture)
    if scores.max() > 100 * model.size:
        # Some area is fitted so badly that a quadratic in the masses is no guide. EM gives it its share at once.
        masses = masses + 1e-3 / len(points)
        for _ in range(3):
            masses *= scores @ (1 / (masses @ scores)) / model.size
        masses *= masses > 1e-3 / model.size
    else:
        masses = reweighed(masses, scores)
    return Mixture(points=points, masses=masses, shared=mixture.shared).take(masses > 1e-13)


def _random_start(model: Regressions, single: Mixture, size: int, rng: np.random.Generator) -> Mixture:
    """Lines through randomly chosen areas, drawn towards the single regression by a random amount."""
    shared, reach = _random_shared(model, single, rng), rng.uniform(0.1, 1)
    residuals = model.log_ratios(shared) - single.points[0] @ model.varying
    chosen = rng.integers(len(residuals), size=size)
    points = np.tile(single.points, (size, 1))
    points[:, 0] += reach * residuals[chosen]
    if model.has_slopes:
        turn = reach * residuals.std() / model.varying[1].std() * rng.standard_t(3, size)
        turn = np.clip(points[:, 1] + turn, -model.max_slope, model.max_slope) - points[:, 1]
        points += turn[:, None] * np.column_stack([-reach * model.varying[1, chosen], np.ones(size)])
    return Mixture(points=points, masses=np.full(size, 1 / size), shared=shared)


def _random_shared(model: Regressions, single: Mixture, rng: np.random.Generator) -> Array:
    """The covariates are standardised, so this is about three standard errors of an unweighted regression."""
    spread = 3 * model.log_ratios(single.shared).std() / np.sqrt(model.size)
    return single.shared + spread * rng.normal(size=len(single.shared))
