"""The mixtures against mixsqp and flexmix, and against the true risks of synthetic maps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Figure, command_memory, faster, map_files, r_numbers, read_map, seconds

import mapcore

STARTS = 20
# Only the solver is timed: building its matrix of likelihoods is left out, in mixsqp's favour.
_MIXSQP = """
    areas <- read.csv("{table}"); ratio <- areas$observed / areas$expected
    grid <- seq(min(ratio), max(ratio), length.out = 300)
    L <- sapply(grid, function(risk) dpois(areas$observed, areas$expected * risk))
    times <- replicate({repeats}, system.time(fit <<- mixsqp::mixsqp(L, control = list(verbose = FALSE)))[["elapsed"]])
    cat(min(times), format(sum(log(L %*% fit$x)), digits = 15))"""
# flexmix runs with its own defaults. The neighbours' ratios are worked out here, from the GAL file.
_FLEXMIX = """
    suppressMessages(library(flexmix)); set.seed(1)
    for (table in c({tables})) {{
        areas <- read.csv(table)
        nb <- lapply(strsplit(readLines(sub("csv$", "gal", table))[1 + 2 * areas$id], " "), as.integer)
        overall <- sum(areas$observed) / sum(areas$expected)
        areas$ratio <- sapply(nb, function(j) {{
            cases <- sum(areas$observed[j]); added <- 0.5 * (cases == 0)
            log(overall * (cases + added) / (overall * sum(areas$expected[j]) + added))
        }})
        logliks <- c()
        time <- system.time(for (start in 1:{starts}) {{
            try(logliks <- c(logliks, flexmix({model}, data = areas, k = {components})@logLik), silent = TRUE)
        }})[["elapsed"]]
        cat(time, format(max(logliks), digits = 15), "")
    }}"""
_MODELS = {
    "tnpmpl": 'observed ~ ratio, model = FLXMRglm(family = "poisson", offset = log(areas$expected))',
    "npml": 'observed ~ 1, model = FLXMRglmfix(fixed = ~covariate, family = "poisson", offset = log(areas$expected))',
}


def figures() -> Iterator[Figure]:
    yield from _against_mixsqp(3000, repeats=3)
    yield from _against_mixsqp(85000, repeats=1)
    yield command_memory("npml", 85000, limit=1)
    yield from _speed_against_flexmix(3000, components=3)
    yield _squared_error(341, maps=20)
    yield _squared_error(3000, maps=5)
    yield _squared_error(8500, maps=2)


def _against_mixsqp(size: int, repeats: int) -> Iterator[Figure]:
    areas, what = read_map(size), f"`npml`, {size:,} areas"
    theirs, their_loglik = r_numbers(_MIXSQP.format(table=map_files(size)[0], repeats=repeats))
    yield faster(what, seconds(lambda: mapcore.fit("npml", areas)), "mixsqp", theirs, 20)
    summary = mapcore.fit("npml", areas).summary
    gain = summary["loglik"] - their_loglik
    measured = f"log-likelihood {gain:.3f} above mixsqp's; gradient at most {summary['max_gradient']:.9f}"
    yield Figure(what, measured, "as high, and proved", gain >= 0 and summary["converged"])


def flexmix_fits(method: str, size: int, seeds: range, components: int) -> np.ndarray:
    """For each map, the seconds that all the starts took and the best log-likelihood."""
    tables = ",\n".join(f'"{map_files(size, seed)[0]}"' for seed in seeds)
    code = _FLEXMIX.format(tables=tables, model=_MODELS[method], components=components, starts=STARTS)
    return np.reshape(r_numbers(code), (len(seeds), 2))


def _speed_against_flexmix(size: int, components: int) -> Iterator[Figure]:
    areas, what = read_map(size), f"`tnpmpl`, {components} components, {STARTS} starts, {size:,} areas"
    ((theirs, their_loglik),) = flexmix_fits("tnpmpl", size, range(1, 2), components)

    def fit() -> mapcore.Fit:
        return mapcore.fit("tnpmpl", areas, components=components, starts=STARTS)

    yield faster(what, seconds(fit, repeats=3), "flexmix", theirs, 10)
    gain = fit().summary["loglik"] - their_loglik
    yield Figure(what, f"log-likelihood {gain:.3f} above flexmix's", "as high", gain >= 0)


def _squared_error(size: int, maps: int) -> Figure:
    errors = np.zeros((maps, 2))
    for seed in range(1, maps + 1):
        areas, truth = read_map(size, seed), pd.read_csv(map_files(size, seed)[0])["true_risk"]
        errors[seed - 1] = [((mapcore.fit(m, areas).areas["estimate"] - truth) ** 2).mean() for m in ("tnpmpl", "npml")]
    ratio, each = errors[:, 0].sum() / errors[:, 1].sum(), errors[:, 0] / errors[:, 1]
    what = f"`tnpmpl`, {maps} clustered maps of {size:,} areas"
    measured = f"{ratio:.2f} of the squared error of `npml` ({each.min():.2f} to {each.max():.2f} by map)"
    return Figure(what, measured, "0.7", bool(ratio <= 0.7))
