"""Results in the shapes that spdep, DCluster, SpatialEpi and MASS return. Rates are per one person."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mapcore import Fit, InputError
from mapcore.numerics import Array


def _unscaled(fit: Fit, column: str) -> Array:
    return fit.areas[column].to_numpy() / fit.summary["options"]["per"]


def _parameters(fit: Fit) -> pd.Series:
    return fit.parameters.set_index("name")["estimate"]


def _coefficients(fit: Fit, prefix: str = "") -> pd.Series:
    found = _parameters(fit).loc["intercept":]
    names = [prefix + name.removeprefix("covariate:") for name in found.index[1:]]
    return pd.Series(found.to_numpy(), index=["(Intercept)", *names])


def _prior(fit: Fit, column: str) -> Array:
    return fit.tables["priors"].set_index("area")[column].reindex(fit.areas["id"]).to_numpy()


def _without_covariates(fit: Fit, function: str) -> None:
    if len(_coefficients(fit)) > 1:
        raise InputError(f"{function} has no covariates. Leave out --covariate, or --as.")


def ebest(fit: Fit) -> pd.DataFrame:
    family, found = fit.summary["options"]["family"], _parameters(fit)
    frame = pd.DataFrame({"raw": _unscaled(fit, "raw"), "estmm": _unscaled(fit, "estimate")})
    variance = found["raw_variance" if family == "binomial" else "variance"]
    frame.attrs = {"family": family, "parameters": {"a": variance, "b": found["mean"]}}
    return frame


def eblocal(fit: Fit) -> pd.DataFrame:
    frame = pd.DataFrame({"raw": _unscaled(fit, "raw"), "est": _unscaled(fit, "estimate")})
    # Lists, because pandas compares attrs with ==, which arrays do not survive.
    frame.attrs = {"parameters": {"a": _prior(fit, "variance").tolist(), "m": _prior(fit, "mean").tolist()}}
    return frame


def empbaysmooth(fit: Fit) -> dict[str, Any]:
    _without_covariates(fit, "DCluster::empbaysmooth")
    found = _parameters(fit)
    return {
        "n": len(fit.areas),
        "nu": found["shape"],
        "alpha": found["rate"],
        "smthrr": _unscaled(fit, "estimate"),
        "niter": float(fit.summary["iterations"]),
    }


def lognormaleb(fit: Fit) -> dict[str, Any]:
    _without_covariates(fit, "DCluster::lognormalEB")
    found = _parameters(fit)
    return {
        "n": len(fit.areas),
        "phi": found["intercept"],
        "sigma2": found["sigma2"],
        "smthrr": np.log(_unscaled(fit, "estimate")),
    }


def ebayes(fit: Fit) -> dict[str, Any]:
    mean, sd, beta = _unscaled(fit, "estimate"), _unscaled(fit, "sd"), _coefficients(fit, "Xmat")
    if len(beta) == 2:
        # R drops the column's name when the matrix has only one.
        beta.index = ["(Intercept)", "Xmat"]
    median = special.gammaincinv((mean / sd) ** 2, 0.5) * sd**2 / mean
    return {
        "RR": mean,
        # A suppressed count's posterior is not a gamma.
        "RRmed": np.where(fit.noted("count-suppressed"), np.nan, median),
        "beta": beta,
        "alpha": _parameters(fit)["shape"],
        "SMR": _unscaled(fit, "raw"),
    }


def ebpostthresh(fit: Fit) -> Array:
    return fit.areas["exceedance"].to_numpy()


def glm_nb(fit: Fit) -> dict[str, Any]:
    """The parts of the model object that hold the estimates."""
    coefficients = _coefficients(fit)
    mean = _prior(fit, "mean") if len(coefficients) > 1 else np.exp(coefficients.iloc[0])
    exposure = fit.areas["expected" if "expected" in fit.areas else "population"].to_numpy()
    fitted = pd.Series(mean * exposure, index=[str(row + 1) for row in range(len(exposure))])
    shape = fit.parameters.set_index("name").loc["shape"]
    return {
        "coefficients": coefficients,
        "fitted.values": fitted,
        "linear.predictors": np.log(fitted.where(fitted > 0)),
        "aic": 2 * (len(coefficients) + 1 - fit.summary["loglik"]),
        "converged": fit.summary["converged"],
        "theta": shape["estimate"],
        "SE.theta": shape["sd"],
        "twologlik": 2 * fit.summary["loglik"],
    }
