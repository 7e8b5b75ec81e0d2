"""Sample the reference posteriors of the BYM family with component levels. It takes a few minutes.

Usage: python conformance/references/bym_levels.py [NAME]...

The models share no code with mapcore's. Every random effect is a sum of dense basis vectors with independent normal
weights, which needs no constraint, sparse factorisation or quadrature. The sampler is plain Hamiltonian Monte Carlo on
many chains at once, one in each row.
"""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components
from stored_runs import record, summarise

from mapcore_conformance.cases.bym import LEVEL_RUNS, RUNS_WITH_LEVELS

CHAINS, TUNE, DRAWS, LEAPS = 100, 100, 600, 20


def field_basis(links, members):
    """The eigenvalues and eigenvectors of each component's Laplacian but the constant, and each one's BYM2 scale."""
    values, vectors, scales = [], [], []
    for inside in members:
        within = links[np.ix_(inside, inside)]
        value, vector = np.linalg.eigh(np.diag(within.sum(axis=1)) - within)
        value, vector = (value[1:], vector[:, 1:]) if len(inside) > 1 else (np.ones(1), np.ones((1, 1)))
        values.append(value)
        vectors.append(np.eye(len(links))[:, inside] @ vector)
        scales.append(np.full(len(value), np.exp(np.log(vector**2 @ (1 / value)).mean())))
    return np.concatenate(values), np.hstack(vectors), np.concatenate(scales)


def hyperparameters(method, options, values, scales, size):
    """Maps two unbounded numbers to the parameters, their log prior, and the field's and the noise's variances."""
    shape, scale = options.get("variance_shape", 1), options.get("variance_scale", 0.01)
    excess = np.append(1 / (values * scales), np.zeros(size - len(values))) - 1
    rate = np.log(3) / np.sqrt((excess / 2 - np.log1p(excess / 2)).sum())

    def inverse_gamma(log):
        return -shape * log - scale * np.exp(-log)

    def bym(a, b):
        return (np.exp(a), np.exp(b)), inverse_gamma(a) + inverse_gamma(b), np.exp(a) / values, np.exp(b)

    def leroux(a, b):
        rho = special.expit(b)
        return (np.exp(a), rho), inverse_gamma(a) + np.log(rho * (1 - rho)), np.exp(a) / (1 - rho + rho * values), 0 * a

    def bym2(a, b):
        # The logit of phi stays below 12.
        sigma, phi = np.exp(a), special.expit(12 - np.logaddexp(0, 12 - b))
        distance = np.sqrt((phi * excess - np.log1p(phi * excess)).sum(axis=1, keepdims=True))
        slope = (phi * excess**2 / (1 + phi * excess)).sum(axis=1, keepdims=True) / (2 * distance)
        of_phi = np.log(slope * phi * (1 - phi) * special.expit(12 - b)) - rate * distance
        return (sigma, phi), a + np.log(0.01) * sigma + of_phi, sigma**2 * phi / (values * scales), sigma**2 * (1 - phi)

    return {"bym": bym, "bym2": bym2, "leroux": leroux}[method]


class Posterior:
    """The state is three hyperparameters, the coefficients, the weights of the field and noise, and the levels'."""

    def __init__(self, method, areas, options):
        links, used = areas.neighbors.toarray(), areas.has_data
        labels = connected_components(links)[1]
        members = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        parts = sorted((m for m in members if len(m) > 1), key=lambda m: (-len(m), min(areas.ids[m].astype(str))))
        values, vectors, scales = field_basis(links, members)
        self.hyper, self.areas = hyperparameters(method, options, values, scales, len(links)), areas
        self.basis = vectors
        self.indicators = np.column_stack([np.isin(np.arange(len(links)), inside) for inside in parts]).astype(float)
        self.with_data, self.own = used @ self.indicators, np.array([0.3**2 * (len(m) >= 10) for m in parts])
        self.centres = np.array([x[used].mean() for x in areas.covariates.values()])
        centred = [x - x[used].mean() for x in areas.covariates.values()]
        self.design = np.column_stack([np.ones(len(links)), *centred])
        self.precision = np.append(0, self.design[used, 1:].var(axis=0) / options.get("coefficient_sd", 10) ** 2)
        self.cuts = np.cumsum([3, self.design.shape[1], len(values), len(links)])
        self.size, self.offset = int(self.cuts[-1] + len(parts)), np.log(areas.pooled_rate(used))
        self.known, self.hidden = np.isfinite(areas.observed), areas.suppressed

    def levels(self, log_sd, standard):
        """Independent normal levels, conditioned on a mean of 0 over the areas with data; and their sds before that."""
        variances = np.exp(2 * log_sd) + self.own
        free, gain = (
            np.sqrt(variances) * standard,
            variances * self.with_data / (variances @ self.with_data**2)[:, None],
        )
        return free - gain * (free @ self.with_data)[:, None], np.sqrt(variances), gain

    def log_risk(self, state):
        point, coefficients, field, noise, standard = np.split(state, self.cuts, axis=1)
        parameters, _, of_field, of_noise = self.hyper(point[:, :1], point[:, 1:2])
        levels = self.levels(point[:, 2:], standard)[0]
        effects = (np.sqrt(of_field) * field) @ self.basis.T + np.sqrt(of_noise) * noise + levels @ self.indicators.T
        return self.offset + coefficients @ self.design.T + effects, parameters, levels

    def likelihood(self, log_risk):
        observed, hidden = np.nan_to_num(self.areas.observed), self.hidden
        mean = np.exp(log_risk) * np.where(self.known | hidden, self.areas.exposure, 0)
        value, slope = log_risk @ observed - mean.sum(axis=1), observed - mean
        if hidden.any():
            ((least, most),) = np.unique(self.areas.bounds[hidden], axis=0)
            counts = np.arange(least, most + 1)
            terms = mean[:, hidden, None] ** counts / special.factorial(counts)
            value += np.log(terms.sum(axis=2)).sum(axis=1)
            slope[:, hidden] += terms @ counts / terms.sum(axis=2)
        return value, slope

    def __call__(self, state):
        """The log posterior and its gradient, which for the hyperparameters comes from differences."""
        point, coefficients, _, _, standard = np.split(state, self.cuts, axis=1)
        value, slope = self.likelihood(self.log_risk(state)[0])
        on_field, on_levels = slope @ self.basis, slope @ self.indicators

        def linearised(point):
            _, log_prior, of_field, of_noise = self.hyper(point[:, :1], point[:, 1:2])
            log_prior = log_prior[:, 0] + point[:, 2] - (np.exp(point[:, 2]) / 0.5) ** 2 / 2
            levels, sds, gain = self.levels(point[:, 2:], standard)
            slopes = np.hstack([np.sqrt(of_field) * on_field, np.sqrt(of_noise) * slope])
            total = log_prior + (slopes * state[:, self.cuts[1] : self.cuts[3]]).sum(1) + (on_levels * levels).sum(1)
            return total, log_prior, slopes, sds * (on_levels - (on_levels * gain).sum(1)[:, None] * self.with_data)

        here, log_prior, *slopes = linearised(point)
        by_point = np.column_stack([(linearised(point + step)[0] - here) / 1e-6 for step in 1e-6 * np.eye(3)])
        weights = state[:, self.cuts[1] :]
        gradient = [by_point, slope @ self.design - self.precision * coefficients, np.hstack(slopes) - weights]
        return value + log_prior - (coefficients**2 @ self.precision + (weights**2).sum(1)) / 2, np.hstack(gradient)

    def expand(self, state):
        log_risk, parameters, levels = self.log_risk(state)
        coefficients = state[:, self.cuts[0] : self.cuts[1]]
        intercept = self.offset + coefficients[:, 0] - coefficients[:, 1:] @ self.centres
        parameters = np.column_stack([intercept, coefficients[:, 1:], *parameters])
        return {"areas": np.exp(log_risk), "parameters": parameters, "levels": levels}


def sample(posterior, rng):
    """While tuning, the spread between the chains sets each coordinate's scale, and the acceptance rate the step."""
    state = rng.normal(0, 0.1, (CHAINS, posterior.size))
    state[:, :3] -= [2, 1, 1]
    (value, gradient), step, scale = posterior(state), 0.05, np.ones(posterior.size)
    for turn in range(TUNE + DRAWS):
        momentum, steps = rng.normal(size=state.shape), step * scale * rng.uniform(0.3, 1.3, (CHAINS, 1))
        start, trial, slope = value - (momentum**2).sum(axis=1) / 2, state, gradient
        for _ in range(LEAPS):
            momentum = momentum + steps * slope / 2
            trial = trial + steps * momentum
            reached, slope = posterior(trial)
            momentum = momentum + steps * slope / 2
        taken = np.log(rng.uniform(size=CHAINS)) < reached - (momentum**2).sum(axis=1) / 2 - start
        state[taken], value[taken], gradient[taken] = trial[taken], reached[taken], slope[taken]
        if turn >= TUNE:
            yield posterior.expand(state)
        else:
            step *= np.exp((taken.mean() - 0.85) * (1 if turn < TUNE - 20 else 0.3))
            scale = scale if turn < 10 else 0.8 * scale + 0.2 * state.std(axis=0)


@np.errstate(all="ignore")
def run(method, areas, options):
    posterior = Posterior(method, areas, options)
    turns = list(sample(posterior, np.random.default_rng(1)))
    draws = {name: np.array([turn[name] for turn in turns]) for name in turns[0]}
    found = {name: summarise(np.concatenate(values)) for name, values in draws.items()}
    found["areas"]["exceedance"] = (np.log(draws["areas"]) > posterior.offset).mean(axis=(0, 1))
    # The chains are independent, so the spread of their means gives the error of the whole mean.
    sizes = {name: int((CHAINS * x.var(axis=(0, 1)) / x.mean(axis=0).var(axis=0)).min()) for name, x in draws.items()}
    return {"draws": CHAINS * DRAWS, "least effective sizes": sizes, **found}


if __name__ == "__main__":
    record(LEVEL_RUNS, RUNS_WITH_LEVELS, run)
