"""Default intervals of the empirical Bayes methods against brute-force integration in R.

The R code states each model afresh, and integrates it on fine even grids or by importance sampling.

Both sides report in one unit, so that one tolerance serves. An end is divided by a yardstick: the area's posterior sd
under Marshall's prior, which either side can work out from the data. An error in the log of the sd, or in the
exceedance, is turned into the shift of a normal posterior's end that it amounts to.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import mapcore
from mapcore import Case, Fit

from . import against_r

_ACCURACY: dict[str, Any] = {
    "comparison": "absolute",
    "tolerance": 0.05,
    "reason": "What a reader needs, whatever the method: each end within a twentieth of a posterior sd. That moves a "
    "normal tail of 2.5% by 0.3 points, and is the standard error of an end taken from 3,000 independent draws. "
    "The same shift is 2.5% of the sd, and at most 0.02 of exceedance.",
}

# Each model defines below(i, risk), the posterior distribution function, and the first two moments.
# An interval is stretched to hold the `estimate`, which matters only for eb-local.
_SUMMARY = """
    pooled <- sum(observed) / sum(exposure); areas <- seq_along(observed)
    end <- function(p) sapply(areas, function(i)
        exp(uniroot(function(x) below(i, exp(x)) - p, log(pooled) + c(-12, 5), tol = 1e-8)$root))
    if (!exists("estimate", inherits = FALSE)) estimate <- first
    worth <- pooled / (weighted.mean((observed / exposure - pooled)^2, exposure) - pooled / mean(exposure))
    yardstick <- sqrt(observed + pooled * worth) / (exposure + worth)
    list(lower = pmin(end(0.025), estimate) / yardstick, upper = pmax(end(0.975), estimate) / yardstick,
         sd = 2 * log(sqrt(second - first^2)), exceedance = 2.5 * (1 - sapply(areas, below, risk = threshold)))"""
_GRID = """
    grid <- expand.grid(spread = seq(0.01, 2, 0.02), level = seq(-0.9, 0.9, 0.03))
    prior <- dnorm(grid$spread) * dnorm(grid$level, 0, 10)
    centre <- exp(grid$level) * sum(observed) / sum(exposure)
    weigh <- function(loglik) { w <- exp(loglik - max(loglik)) * prior; w / sum(w) }
"""
_GAMMA = """
    a <- grid$spread^-2
    w <- weigh(rowSums(mapply(function(o, e) dnbinom(o, a, mu = e * centre, log = TRUE), observed, exposure)))
    shape <- outer(a, observed, "+"); rate <- outer(a / centre, exposure, "+")
    first <- colSums(w * shape / rate); second <- colSums(w * shape * (shape + 1) / rate^2)
    below <- function(i, risk) sum(w * pgamma(risk, shape[, i], rate[, i]))
"""
_BETA = """
    share <- sum(observed) / sum(exposure); size <- 1 / (grid$spread^2 * share * (1 - share))
    centre <- plogis(qlogis(share) + grid$level)
    a <- outer(size * centre, observed, "+"); b <- outer(size * (1 - centre), exposure - observed, "+")
    w <- weigh(rowSums(lbeta(a, b) - lbeta(size * centre, size * (1 - centre))))
    first <- colSums(w * a / (a + b)); second <- colSums(w * a * (a + 1) / (a + b) / (a + b + 1))
    below <- function(i, risk) sum(w * pbeta(risk, a[, i], b[, i]))
"""
_LOGNORMAL = """
    x <- log(sum(observed) / sum(exposure)) + seq(-7, 4, 0.01)
    likelihood <- mapply(function(o, e) dpois(o, e * exp(x)), observed, exposure)
    normal <- mapply(function(m, s) dnorm(x, m, s), log(centre), grid$spread)
    marginal <- crossprod(normal, likelihood) + 1e-300
    mass <- likelihood * (normal %*% (weigh(rowSums(log(marginal))) / marginal))
    first <- colSums(mass * exp(x)); second <- colSums(mass * exp(2 * x))
    below <- function(i, risk) approx(x + 0.005, cumsum(mass[, i]), log(risk), rule = 2)$y
"""
# A pilot run shares out the draws. Between seeds, the worst of the 112 ends still differs by up to 0.04.
_CAR = """
    set.seed(1); n <- length(observed); level <- log(sum(observed) / sum(exposure))
    W <- t(sapply(nb, function(ends) 1 * (seq_along(nb) %in% ends))); e <- exposure * exp(level)
    grid <- expand.grid(spread = seq(0.225, 1.2, 0.05), rho = c(0, 0.4, 0.7, 0.9, 0.97, 0.995) / max(eigen(W)$values))
    sampled <- function(spread, rho, draws) {
        Q <- solve(spread^2 * solve(diag(n) - rho * W) + 100); m <- log((observed + 1) / (e + 1))
        for (step in 1:30) {
            H <- Q + diag(e * exp(m)); m <- m + c(solve(H, observed - e * exp(m) - Q %*% m))
        }
        root <- chol(H); z <- matrix(rnorm(n * draws), n); x <- m + backsolve(root, z)
        list(x = t(x), w = colSums(observed * x - e * exp(x) - x * (Q %*% x) / 2 + z^2 / 2) - spread^2 / 2 +
                        c(determinant(Q)$modulus) / 2 - sum(log(diag(root))) - log(draws))
    }
    weights <- function(samples) { w <- unlist(lapply(samples, `[[`, "w")); proportions(exp(w - max(w))) }
    share <- colSums(matrix(weights(Map(sampled, grid$spread, grid$rho, 500)), 500))
    samples <- Map(sampled, grid$spread, grid$rho, 100 + round(6e5 * share)); w <- weights(samples)
    risks <- exp(level + do.call(rbind, lapply(samples, `[[`, "x"))); rm(samples)
    first <- c(w %*% risks); second <- c(w %*% risks^2)
    below <- function(i, risk) sum(w[risks[, i] <= risk])
"""
_LOCAL = """
    estimate <- spdep::EBlocal(observed, exposure, nb, geoda = TRUE, zero.policy = TRUE)$est
    W <- t(sapply(nb, function(ends) 1 * (seq_along(nb) %in% ends))); one <- sum(exposure) / sum(observed)
    fitted <- exposure * c(observed + W %*% observed + 1) / c(exposure + W %*% exposure + one)
    spread <- seq(0.005, 3, 0.01); worth <- 1 / (1 + outer(fitted, spread^2)); linked <- rowSums(W) > 0
    cases <- W %*% (worth * observed) + 1; centre <- cases / (W %*% (worth * exposure) + one)
    a <- 1 / (t(t(1 + 1 / cases) * (1 + spread^2)) - 1)
    loglik <- colSums(matrix(dnbinom(observed, a, mu = exposure * centre, log = TRUE), nrow(a))[linked, ]) / 2
    w <- exp(loglik - max(loglik)) * dnorm(spread); w <- w / sum(w)
    shape <- observed + a * linked + 0.5 * !linked; rate <- exposure + linked * a / centre
    first <- c((shape / rate) %*% w); second <- c((shape * (shape + 1) / rate^2) %*% w)
    below <- function(i, risk) sum(w * pgamma(risk, shape[i, ], rate[i, ]))
"""
_RHO = """
    n <- length(observed); W <- t(sapply(nb, function(ends) 1 * (seq_along(nb) %in% ends)))
    weight <- observed + 0.5; y <- log(weight / exposure) - 0.5 / weight; top <- (1 - 1e-7) / max(eigen(W)$values)
    deviance <- function(rho) optimize(function(s) {
        P <- solve(exp(s) * solve(diag(n) - rho * W) + diag(1 / weight)); r <- y - sum(P %*% y) / sum(P)
        sum(r * P %*% r) - c(determinant(P)$modulus)
    }, c(-6, 2), tol = 1e-9)$objective
    best <- optimize(deviance, c(0, top), tol = 1e-10)
    excess <- function(rho) deviance(rho) - best$objective - qchisq(0.95, 1)
    list(lower = uniroot(excess, c(0, best$minimum), tol = 1e-10)$root,
         upper = uniroot(excess, c(best$minimum, top), tol = 1e-10)$root)"""

_THRESHOLDS = {"lip": 1, "berlin": 1, "sids": 0.002}
_STUDIES: list[tuple[str, dict[str, str], str, str, tuple[str, ...]]] = [
    ("eb-gamma", {}, "dnbinom", _GRID + _GAMMA, ("lip", "berlin", "sids")),
    ("eb-global", {}, "dnbinom", _GRID + _GAMMA, ("lip",)),
    ("eb-global", {"family": "binomial"}, "pbeta", _GRID + _BETA, ("sids",)),
    ("heterogeneity", {}, "dnbinom", _GRID + _GAMMA, ("lip", "sids")),
    ("heterogeneity", {"family": "binomial"}, "pbeta", _GRID + _BETA, ("sids",)),
    ("eb-lognormal", {}, "dpois", _GRID + _LOGNORMAL, ("lip", "berlin", "sids")),
    ("eb-car", {}, "rnorm", _CAR, ("lip",)),
    ("eb-local", {}, "dnbinom", _LOCAL, ("lip", "sids")),
]


def cases() -> Iterator[Case]:
    for method, options, function, model, data in _STUDIES:
        for name in data:
            yield from against_r(
                method,
                f"stats::{function}",
                f"threshold <- {_THRESHOLDS[name]};{model}{_SUMMARY}",
                [name],
                " ".join(["full uncertainty", *options.values()]),
                options={**options, "threshold": _THRESHOLDS[name]},
                actual=partial(_uncertainty, name),
                most_areas=0,
                **_ACCURACY,
            )
    yield from against_r(
        "eb-car",
        "stats::uniroot",
        _RHO,
        ["lip"],
        "the profile interval of rho",
        actual=lambda fit: fit.parameters.set_index("name").loc["rho", ["lower", "upper"]].to_dict(),
        tolerance=1e-4,
        reason="Our search for each end stops at about this.",
        most_areas=0,
    )


def _uncertainty(example: str, fit: Fit) -> dict[str, Any]:
    """An end is 2 sd from the centre, and a normal density is at most 1 / 2.5."""
    areas, table = mapcore.read(f"example:{example}"), fit.areas
    observed, exposure = areas.observed, areas.exposure
    pooled = observed.sum() / exposure.sum()
    worth = pooled / (np.average((observed / exposure - pooled) ** 2, weights=exposure) - pooled / exposure.mean())
    yardstick = np.sqrt(observed + pooled * worth) / (exposure + worth)
    return {
        "lower": table["lower"] / yardstick,
        "upper": table["upper"] / yardstick,
        "sd": 2 * np.log(table["sd"]),
        "exceedance": 2.5 * table["exceedance"],
    }
