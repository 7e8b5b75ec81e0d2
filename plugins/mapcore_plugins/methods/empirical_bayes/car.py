"""Autoregressive priors, with sparse matrices. Equation numbers are those of Clayton and Kaldor (1987).

With A = I - rho W, the precision of the prior is A / sigma2 in the conditional form, (12) and (13), and
A'A / sigma2 in the simultaneous one. The likelihood that the paper's EM algorithm climbs (appendices 1 and 2)
is maximised directly, because EM crawls when rho is near its bound.
"""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import optimize, sparse, special
from scipy.sparse.linalg import eigsh

from mapcore import Areas, InputError, Note, Result, Settings
from mapcore.numerics import Array, Maximum, SparseCholesky, by_differences, local_maxima, maximize

from . import CarOptions
from .averaging import LARGE_MAP, Section, is_wanted, normalised, weighted_sections
from .full_lognormal import Conditioned, LogNormalAverage
from .lognormal import independent, independent_variance, normal_result, with_full_uncertainty
from .normal_prior import NormalFit, NormalPrior, Observations

# The search is over log(sigma2) and closeness = -log(least eigenvalue of the prior's precision times sigma2),
# which spreads out the values of rho near its bound.
_MAX_CLOSENESS = 16.0
_SCAN = (0.0, 0.7, 1.5, 2.5, 4.0, 6.0, 9.0, 13.0)
# For full uncertainty these are equally likely beforehand. In the conditional form they are 1 - rho / rho_bound.
_LEAST_EIGENVALUES = (1, 0.6, 0.3, 0.1, 0.03, 0.005)


class Structure:
    """The matrix I + sum(weight * term), which is A to the `power`."""

    def __init__(self, links: sparse.csr_array, power: int) -> None:
        self.power, self.terms = power, [links] if power == 1 else [links, links @ links]
        self.factored = SparseCholesky(*self.terms)

    def weights(self, rho: float) -> list[float]:
        return [-rho] if self.power == 1 else [-2 * rho, rho**2]

    def times(self, rho: float, columns: Array) -> Array:
        for _ in range(self.power):
            columns = columns - rho * (self.terms[0] @ columns)
        return columns


@attrs.frozen(kw_only=True, eq=False)
class AutoregressivePrior(NormalPrior):
    rho: float
    power: int

    def _deviations(self, areas: Areas, rng: np.random.Generator) -> Array:
        structure = Structure(areas.neighbors, self.power)
        structure.factored.factor(1, *structure.weights(self.rho))
        return np.sqrt(self.sigma2) * structure.factored.draw(rng)

    def _update(self, areas: Areas, data: Observations) -> tuple[Array, Array]:
        """(A.1) and (A.2). The factorised matrix is sigma2 times the inverse of the covariance."""
        structure = Structure(areas.neighbors, self.power)
        structure.factored.factor(1 + self.sigma2 * data.precision, *structure.weights(self.rho))
        shift = structure.factored.solve(data.precision * (data.value - self.mean))
        return self.sigma2 * shift, self.sigma2 * structure.factored.inverse_diagonal()


class Autoregression:
    def __init__(self, data: Observations, links: sparse.csr_array, power: int = 1) -> None:
        self.data, self.structure = data, Structure(links, power)
        self.bound, root = 1 / _largest_eigenvalue(links), SparseCholesky(links)
        self.prior_log_determinant = functools.cache(lambda rho: power * root.factor(1, -rho))
        self._height = functools.lru_cache(32)(lambda *point: self.fit(*self.parameters(np.array(point))).loglik)
        self._floor = np.log(1 / data.precision.sum())
        self._least_log_sigma2 = np.log(1e-12 / data.precision.sum())
        self._scanned: dict[float, Maximum] = {}

    def parameters(self, point: Array) -> tuple[float, float]:
        return float(np.exp(point[0])), float(-self.bound * np.expm1(-point[1] / self.structure.power))

    def fit(self, sigma2: float, rho: float) -> NormalFit:
        """Generalised least squares for the coefficients, and the likelihood there."""
        data, structure = self.data, self.structure
        posterior_log_determinant = structure.factored.factor(1 + sigma2 * data.precision, *structure.weights(rho))
        # Centring keeps the quadratic forms small, whatever the unit of exposure.
        centre = np.average(data.value, weights=data.precision)
        columns = np.column_stack([data.design.matrix, data.value - centre])
        products = structure.factored.solve(columns * data.precision[:, None]).T @ structure.times(rho, columns)
        covariance = np.linalg.inv(products[:-1, :-1])
        coefficients = covariance @ products[:-1, -1]
        to_residual = np.append(-coefficients, 1)
        coefficients[0] += centre
        deviance = posterior_log_determinant - self.prior_log_determinant(rho) + to_residual @ products @ to_residual
        return NormalFit(loglik=-deviance / 2, coefficients=coefficients, covariance=covariance)

    def search(self, independent_sigma2: float) -> Maximum:
        def value(point: Array) -> float:
            return self._height(*point)

        lower, upper = np.array([self._least_log_sigma2, 0]), np.array([np.inf, _MAX_CLOSENESS])
        # The likelihood can have several peaks in rho, as on the SIDS data with a covariate. Climb each.
        profile, start = [], np.log([independent_sigma2 + np.exp(self._floor)])
        for closeness in _SCAN:
            profile.append(self._along(closeness, start))
            start = np.maximum(profile[-1].point, self._floor)
        self._scanned = dict(zip(_SCAN, profile, strict=True))
        climbs = [
            maximize(value, by_differences(value), np.append(profile[i].point, _SCAN[i]), lower=lower, upper=upper)
            for i in local_maxima(np.array([section.value for section in profile]))
        ]
        best = max(climb.value for climb in climbs)
        return max((climb for climb in climbs if climb.value > best - 1e-7), key=lambda climb: climb.converged)

    def rho_interval(self, best: Maximum, level: float) -> tuple[float, float]:
        """The least and greatest rho that a likelihood ratio test would keep, given the result of `search`."""
        profile = self._scanned | {float(best.point[1]): attrs.evolve(best, point=best.point[:1])}

        def excess(closeness: float) -> float:
            """The root of the deviance is nearly straight, so that few steps find where it crosses."""
            if closeness not in profile:
                nearest = min(profile, key=lambda known: abs(known - closeness))
                profile[closeness] = self._along(closeness, np.maximum(profile[nearest].point, self._floor))
            return float(np.sqrt(2 * max(best.value - profile[closeness].value, 0)) - special.ndtri((1 + level) / 2))

        def end(inwards: list[float]) -> float:
            first = next(position for position, closeness in enumerate(inwards) if excess(closeness) < 0)
            closeness = optimize.brentq(excess, *inwards[first - 1 : first + 1], xtol=1e-3) if first else inwards[0]
            return self.parameters(np.array([0, closeness]))[1]

        known = sorted({*profile, _MAX_CLOSENESS})
        return end(known), end(known[::-1])

    def _along(self, closeness: float, start: Array) -> Maximum:
        """The best log(sigma2) at this closeness."""

        def section(log_sigma2: Array) -> float:
            return self._height(log_sigma2[0], closeness)

        return maximize(section, by_differences(section), start, lower=self._least_log_sigma2, tolerance=0.01)


@attrs.frozen(eq=False)
class Correlated:
    """The field of an autoregression with this `rho`."""

    model: Autoregression
    rho: float

    def __call__(self, sigma2: float, precision: Array, columns: Array) -> Conditioned:
        structure = self.model.structure
        log_determinant = structure.factored.factor(1 + sigma2 * precision, *structure.weights(self.rho))
        return Conditioned(
            sigma2 * structure.factored.solve(columns),
            sigma2 * structure.factored.inverse_diagonal(),
            log_determinant - self.model.prior_log_determinant(self.rho),
        )


def fit(areas: Areas, options: CarOptions, settings: Settings) -> Result:
    links = areas.neighbors
    assert links is not None
    if links.nnz == 0:
        raise InputError("No area has a neighbour. Check --neighbors, or use eb-lognormal.")
    SparseCholesky.check_links(links)
    data = Observations.of(areas, on_log_scale=options.form != "normal")
    model = Autoregression(data, links, power=2 if options.form == "simultaneous" else 1)
    search = model.search(independent_variance(data)[0])
    sigma2, rho = model.parameters(search.point)
    notes, converged = [], search.converged
    if search.value <= (found := independent(data, 0)).loglik + 1e-7:
        prior, rho, converged = NormalPrior.fitted(data, found, 0), np.nan, True
    else:
        found = model.fit(sigma2, rho)
        prior = AutoregressivePrior.fitted(data, found, sigma2, rho=rho, power=model.structure.power)
        if rho == 0:
            notes.append(Note("Found no positive spatial correlation: rho is on its boundary, 0.", code="on-boundary"))
        elif search.point[1] > _MAX_CLOSENESS - 1:
            notes.append(
                Note(
                    "rho is on its upper boundary: one smooth pattern carries nearly all the variation.",
                    code="on-boundary",
                )
            )
    result = normal_result(areas, data, found, prior, settings, rho=rho)
    if is_wanted(settings):
        result = _with_full_uncertainty(result, areas, model, prior.sigma2, rho, settings)
        if prior.sigma2 > 0:
            lower, upper = model.rho_interval(search, settings.level)
            profiled = attrs.evolve(result.parameters[0], lower=lower, upper=upper)
            result = attrs.evolve(result, parameters=[profiled, *result.parameters[1:]])
    if options.form == "normal" and areas.covariates:
        result = attrs.evolve(result, tables={**result.tables, "effects": _differences(result, areas, settings)})
    return attrs.evolve(
        result,
        summary={"iterations": search.iterations, "rho_bound": model.bound},
        converged=converged,
        notes=[*result.notes, *notes],
        area_notes={**result.area_notes, "island: shrunk towards the overall mean": np.diff(links.indptr) == 0},
    )


def _differences(result: Result, areas: Areas, settings: Settings) -> list[dict[str, Any]]:
    """The coefficients of the normal form are differences in risk, and no ratios."""
    per, names = settings.per if areas.expected is None else 1, ("difference", "difference_lower", "difference_upper")
    return [
        {"covariate": name} | dict(zip(names, per * np.array([own.estimate, own.lower, own.upper], float), strict=True))
        for own in result.parameters
        if (name := own.name.removeprefix("covariate:")) in areas.covariates
        and (name != own.name or f"covariate:{name}" not in [other.name for other in result.parameters])
    ]


def _with_full_uncertainty(
    result: Result, areas: Areas, model: Autoregression, sigma2: float, rho: float, settings: Settings
) -> Result:
    data, guess = model.data, np.sqrt(sigma2)
    if len(areas) > LARGE_MAP:
        # Each further rho would cost dozens of factorisations, and sigma2 makes up for most of an error in it.
        rhos = [float(np.nan_to_num(rho))]
    else:
        rhos = [model.parameters(np.array([0, -np.log(least)]))[1] for least in _LEAST_EIGENVALUES]
    average = LogNormalAverage(areas, data.design, [Correlated(model, each) for each in rhos], guess)
    if (unit := data.unit) is None:
        return with_full_uncertainty(result, data, average.posterior, average.weights, average.sections, settings)

    # Only its own likelihood has the coefficients of the normal form.
    def section(rho: float, spread: float) -> Section:
        found = model.fit(spread**2, rho)
        return Section(
            spread=spread,
            evidence=found.loglik + np.linalg.slogdet(found.covariance)[1] / 2,
            coefficients=found.coefficients * unit,
            covariance=found.covariance * unit**2,
        )

    weighted = [
        pair for each in rhos for pair in weighted_sections(functools.partial(section, each), data.precision, guess)
    ]
    return with_full_uncertainty(result, data, average.posterior, *normalised(weighted), settings)


def _largest_eigenvalue(links: sparse.csr_array) -> float:
    if links.shape[0] <= 200:
        return float(np.linalg.eigvalsh(links.toarray())[-1])
    start = 1 + np.linspace(0, 0.01, links.shape[0])
    return float(eigsh(links, k=1, which="LA", v0=start, tol=1e-11, return_eigenvectors=False)[0])
