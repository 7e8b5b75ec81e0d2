"""The design matrix of a log-linear model, scaled so that the units of a covariate cannot upset a fit."""

from collections.abc import Collection, Mapping
from typing import Self

import attrs
import numpy as np
from scipy import special
from scipy.linalg import lapack

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError
from mapcore._base.parameter import Parameter


@attrs.frozen(kw_only=True, eq=False)
class Design:
    """`matrix` is an intercept and the standardised covariates; `to_original` maps its coefficients back."""

    names: tuple[str, ...]
    matrix: Array
    to_original: Array

    @classmethod
    def of(cls, covariates: Mapping[str, Array], has_data: Array) -> Self:
        """Refuses covariates whose effects the areas with data cannot tell apart."""
        matrix, to_original = np.ones((len(has_data), len(covariates) + 1)), np.eye(len(covariates) + 1)
        for position, (name, values) in enumerate(covariates.items(), start=1):
            centre, spread = values[has_data].mean(), values[has_data].std()
            if spread <= 1e-13 * abs(centre):
                raise InputError(f"The covariate '{name}' is the same in every area with data. Leave it out.")
            matrix[:, position] = (values - centre) / spread
            to_original[[0, position], position] = -centre / spread, 1 / spread
        used = matrix if has_data.all() else matrix[has_data]
        # The factorisation stops at the first leading block with an eigenvalue below the amount taken off.
        _, stopped_at = lapack.dpotrf(used.T @ used - 1e-10 * len(used) * np.eye(len(to_original)))
        if covariates and stopped_at:
            name = list(covariates)[max(stopped_at - 2, 0)]
            raise InputError(f"The covariate '{name}' is a combination of those before it. Leave it out.")
        return cls(names=tuple(covariates), matrix=matrix, to_original=to_original)

    def variance(self, covariance: Array) -> Array:
        """The variance of each area's linear predictor."""
        return ((self.matrix @ covariance) * self.matrix).sum(axis=1)

    def labels(self, taken: Collection[str] = ()) -> list[str]:
        """The coefficients' names. A covariate whose name is `taken` by another parameter is "covariate:NAME"."""
        return ["intercept", *(f"covariate:{n}" if n in {*taken, "intercept"} else n for n in self.names)]

    def parameters(
        self, coefficients: Array, covariance: Array, level: float, taken: Collection[str] = ()
    ) -> list[Parameter]:
        """Coefficients in the covariates' own units, with Wald intervals, under their `labels`."""
        estimates = self.to_original @ coefficients
        sds = np.sqrt(np.abs(np.diag(self.to_original @ covariance @ self.to_original.T)))
        z = special.ndtri((1 + level) / 2)
        return [
            Parameter(name, estimate, sd=sd, lower=estimate - z * sd, upper=estimate + z * sd)
            for name, estimate, sd in zip(self.labels(taken), estimates, sds, strict=True)
        ]
