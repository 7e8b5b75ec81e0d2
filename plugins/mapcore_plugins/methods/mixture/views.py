"""Results in the shape that CAMAN returns."""

from typing import Any

import numpy as np

from mapcore import Fit, InputError


def mixalg(fit: Fit) -> dict[str, Any]:
    """The slots of CAMAN's S4 object that hold the result, as a list: S4 would need CAMAN to be read."""
    if "support" not in fit.tables or "intercept" in fit.tables["support"]:
        raise InputError("CAMAN::mixalg has no covariates and no roughening. Leave those out, or leave out --as.")
    support, loglik = fit.tables["support"], fit.summary["loglik"]
    used = fit.summary["areas_used"]
    return {
        "family": "poisson",
        "LL": loglik,
        "num.k": len(support),
        "p": support["mass"].to_numpy(),
        "t": support["point"].to_numpy(),
        "prob": fit.tables["probabilities"].set_index("area").reindex(fit.areas["id"]).to_numpy(float),
        "classification": fit.areas["category"].astype("Int64").array,
        "num.obs": float(used),
        "BIC": (2 * len(support) - 1) * np.log(used) - 2 * loglik,
    }
