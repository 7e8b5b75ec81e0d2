"""What the samplers share: summaries of draws, and the file that keeps their runs."""

import json
import sys

import numpy as np
from scipy import special


def summarise(draws):
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"estimate": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}


def criteria(log_likelihoods, predictors):
    """DIC and WAIC, from draws of the linear predictors and a function that gives their log-likelihoods in parts."""
    pointwise = np.hstack(log_likelihoods(predictors))
    at_mean = np.hstack(log_likelihoods(predictors.mean(axis=0))).sum()
    log_density = (special.logsumexp(pointwise, axis=0) - np.log(len(pointwise))).sum()
    return {
        "dic": 2 * at_mean - 4 * pointwise.mean(axis=0).sum(),
        "waic": 2 * (pointwise.var(axis=0).sum() - log_density),
    }


def record(path, wanted, run):
    """Make the runs that the command line names, or all, and keep each on a line of `path` with five digits."""
    runs = json.loads(path.read_bytes()) if path.exists() else {}
    for name in sys.argv[1:] or wanted:
        method, data, options = wanted[name]
        runs[name] = run(method, data(), options)
        lines = [
            f"{json.dumps(key)}: {json.dumps(value, default=lambda array: [float(f'{x:.5g}') for x in array])}"
            for key, value in runs.items()
        ]
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
