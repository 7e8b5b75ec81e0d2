"""A mixture of t distributions fitted to draws: the sampler's proposal, and the importance function of 4.2.2."""

import numpy as np
from scipy import special

from mapcore.numerics import Array

from .compiled import DEGREES, Proposal

_EM_STEPS = 12
# One wide part covers what the draws missed.
_WIDE_WEIGHT, _WIDE_VARIANCE = 0.05, 2.0


def mixture(weights: Array, centres: Array, scatters: Array) -> Proposal:
    roots, size = np.linalg.cholesky(scatters), centres.shape[1]
    constant = special.gammaln((DEGREES + size) / 2) - special.gammaln(DEGREES / 2) - size / 2 * np.log(DEGREES * np.pi)
    log_peaks = constant + np.log(weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return Proposal(*map(np.ascontiguousarray, (weights, centres, roots, np.linalg.inv(roots), log_peaks)))


def blend(first: Proposal, second: Proposal, share: float) -> Proposal:
    """One mixture of both, in which the second has this share."""
    both = Proposal(*map(np.concatenate, zip(first, second, strict=True)))
    shares = np.repeat([1 - share, share], [len(first.weights), len(second.weights)])
    return both._replace(weights=both.weights * shares, log_peaks=both.log_peaks + np.log(shares))


def sample(proposal: Proposal, count: int, rng: np.random.Generator) -> Array:
    part = rng.choice(len(proposal.weights), count, p=proposal.weights)
    scores = rng.standard_normal((count, proposal.centres.shape[1]))
    scores *= np.sqrt(DEGREES / rng.chisquare(DEGREES, (count, 1)))
    return proposal.centres[part] + np.einsum("hij,hj->hi", proposal.roots[part], scores)


def fitted(points: Array, classes: int, rng: np.random.Generator) -> Proposal:
    """A few EM steps for a normal mixture. Each part gains one point's worth of the parts' pooled scatter, and a
    trace of the overall one, so that none collapses on a few points."""
    count, size = points.shape
    # As many parts as the classes call for and the points can support.
    parts = int(np.clip(count // (12 * size), 1, 8 * classes - 7))
    centre, overall = points.mean(axis=0), np.cov(points.T)
    overall += np.diag(1e-6 * np.diag(overall) + 1e-18)
    root = np.linalg.cholesky(overall)
    white = (points - centre) @ np.linalg.inv(root).T
    # With each point's products of coordinates at hand, both steps of EM are one matrix product.
    padded, (rows, columns) = np.column_stack([white, np.ones(count)]), np.triu_indices(size + 1)
    products = (padded[:, rows] * padded[:, columns]).T
    seeds = white[rng.choice(count, parts, replace=False)]
    scores = seeds @ white.T - (seeds**2).sum(axis=1, keepdims=True) / 2
    sums = np.empty((parts, size + 1, size + 1))
    for _ in range(_EM_STEPS if parts > 1 else 1):
        shares = np.exp(np.maximum(scores - scores.max(axis=0), -50))
        sums[:, rows, columns] = sums[:, columns, rows] = (shares / shares.sum(axis=0)) @ products.T
        members = sums[:, -1, -1] + 1e-3
        means = sums[:, -1, :-1] / members[:, None]
        scatters = sums[:, :-1, :-1] - means[:, None] * means[..., None] * members[:, None, None]
        scatters = (scatters + scatters.sum(axis=0) / count + 0.05 * np.eye(size)) / (members + 1)[:, None, None]
        whiteners = np.linalg.inv(np.linalg.cholesky(scatters))
        affine = np.concatenate([whiteners, -whiteners @ means[..., None]], axis=2)
        forms = (affine.mT @ affine)[:, rows, columns] * np.where(rows == columns, 0.5, 1)
        scores = (np.log(members) - np.linalg.slogdet(scatters)[1] / 2)[:, None] - forms @ products
    return mixture(
        np.append((1 - _WIDE_WEIGHT) * members / members.sum(), _WIDE_WEIGHT),
        np.vstack([centre + means @ root.T, centre]),
        np.concatenate([root @ scatters @ root.T, [_WIDE_VARIANCE * overall]]),
    )
