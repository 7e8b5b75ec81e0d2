"""Results under the names that CARBayes and INLA use. Rates are per one person."""

from typing import Any

import numpy as np
import pandas as pd

from mapcore import Fit, InputError


def _check_level(fit: Fit, package: str) -> None:
    if fit.summary["options"]["level"] != 0.95:
        raise InputError(f"{package} gives 95% intervals. Leave out --level, or --as.")


def carbayes(fit: Fit) -> dict[str, Any]:
    """The parts of the model object that hold the estimates."""
    _check_level(fit, "CARBayes")
    table = fit.parameters
    names = ["(Intercept)", *(name.removeprefix("covariate:") for name in table["name"][1:])]
    results = pd.DataFrame(table[["estimate", "lower", "upper"]].to_numpy(), names, ["Mean", "2.5%", "97.5%"])
    if "ess_bulk" in table:
        results["n.effective"] = table["ess_bulk"].to_numpy()
    criteria = {"DIC": "dic", "p.d": "p_dic", "WAIC": "waic", "p.w": "p_waic", "loglikelihood": "loglik"}
    return {
        "summary.results": results,
        "fitted.values": fit.fitted_cases(),
        "modelfit": pd.Series({theirs: fit.summary.get(ours, np.nan) for theirs, ours in criteria.items()}),
    }


def inla(fit: Fit) -> pd.DataFrame:
    """`summary.fitted.values` of a model with the exposure as E, without the median and the mode."""
    _check_level(fit, "INLA")
    values = fit.areas[["estimate", "sd", "lower", "upper"]].to_numpy(float) / fit.summary["options"]["per"]
    return pd.DataFrame(values, columns=["mean", "sd", "0.025quant", "0.975quant"])
