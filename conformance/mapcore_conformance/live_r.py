"""Run a case's R code through rpy2."""

import contextlib
import io
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from mapcore import Areas, Case, standard_shares

_RUN = """function(code, inputs, path) {
    for (name in intersect(names(inputs), c("covariates", "strata"))) inputs[[name]] <- as.data.frame(inputs[[name]])
    if (!is.null(inputs$xy)) inputs$xy <- do.call(cbind, inputs$xy)
    if (!is.null(inputs$nb)) inputs$nb <- structure(inputs$nb, class = "nb", region.id = seq_along(inputs$nb))
    scope <- list2env(inputs, parent = globalenv())
    tryCatch({
        capture.output(result <- suppressWarnings(suppressMessages(eval(parse(text = code), scope))))
        saveRDS(result, path, version = 2)
        ""
    }, error = conditionMessage)
}"""
_ALL_EQUAL = """function(theirs, ours, ignore, tolerance) {
    load <- function(path) { x <- readRDS(path); if (length(ignore)) x[setdiff(names(x), ignore)] else x }
    verdict <- all.equal(load(theirs), load(ours), tolerance = tolerance)
    if (isTRUE(verdict)) "" else paste("all.equal:", paste(verdict, collapse = "; "))
}"""
_VERSION = """function(name) if (nzchar(system.file(package = name))) as.character(packageVersion(name)) else "" """


class NotInstalled(Exception):
    """R, rpy2 or a package is missing."""


class Stopped(Exception):
    """The R code raised an error."""


def _remedy() -> str:
    try:
        said = subprocess.run(["R", "--version"], capture_output=True, text=True, check=False).stdout
    except OSError:
        said = ""
    if not (found := re.search(r"R version (\d+)\.(\d+)", said)):
        return "Install R, and mapcore with its extra 'r'."
    suited = "rpy2>=3.6.7" if (int(found[1]), int(found[2])) >= (4, 5) else "rpy2>=3.5.17,<3.6"
    return f"R {found[1]}.{found[2]} needs: pip install '{suited}'"


class Session:
    def __init__(self) -> None:
        self.unavailable = ""
        try:
            # rpy2 prints its troubles to standard output, which may be carrying JSON.
            with contextlib.redirect_stdout(io.StringIO()):
                from rpy2 import robjects
        except Exception as error:
            self.unavailable = f"R cannot be started ({error}). {_remedy()}"
        else:
            self._r = robjects

    def run(self, case: Case, areas: Areas, path: Path) -> dict[str, str]:
        """Save R's answer at `path`, and return the versions of R and of the packages that gave it."""
        if self.unavailable:
            raise NotInstalled("R cannot be started")
        packages = dict.fromkeys(re.findall(r"([\w.]+)::", f"{case.reference} {case.r_code}"))
        versions = {name: self._r.r(_VERSION)(name)[0] for name in packages}
        if missing := [name for name, version in versions.items() if not version]:
            raise NotInstalled(f"the R package {missing[0]} is not installed")
        (error,) = self._r.r(_RUN)(case.r_code, self._convert(r_inputs(case, areas)), str(path))
        if error:
            raise Stopped(f"R stopped: {' '.join(error.split())}")
        return {"R": self._r.r(_VERSION)("base")[0]} | versions

    def all_equal(self, theirs: Path, ours: Path, case: Case) -> str:
        """What R's all.equal objects to, if anything."""
        return str(self._r.r(_ALL_EQUAL)(str(theirs), str(ours), self._r.StrVector(case.ignore), case.tolerance)[0])

    def _convert(self, value: Any) -> Any:
        if isinstance(value, dict):
            return self._r.ListVector({name: self._convert(part) for name, part in value.items()})
        if isinstance(value, list):
            return self._r.r["list"](*map(self._convert, value))
        vector = {"f": self._r.FloatVector, "i": self._r.IntVector}.get(value.dtype.kind, self._r.StrVector)
        return vector(value.tolist())


def r_inputs(case: Case, areas: Areas) -> dict[str, Any]:
    """The variables that the case's code mentions."""

    def neighbour_lists() -> list[np.ndarray]:
        assert areas.neighbors is not None
        lists = np.split(areas.neighbors.indices + 1, areas.neighbors.indptr[1:-1])
        return [ends if len(ends) else np.zeros(1, int) for ends in lists]

    def long_table() -> dict[str, np.ndarray]:
        strata = areas.strata
        assert strata is not None and strata.observed is not None
        columns = {"id": np.repeat(areas.ids, strata.exposure.shape[1])}
        columns |= {name: np.tile(labels, len(areas)) for name, labels in strata.labels.items()}
        return columns | {"cases": strata.observed.ravel(), "population": strata.exposure.ravel()}

    def standard() -> dict[str, np.ndarray]:
        """Each stratum's band, and each band's share of the case's standard population."""
        assert areas.strata is not None
        band, table = standard_shares(areas.strata, case.options["standard"])
        return {"band": band, "share": table["share"].to_numpy()}

    makers = {
        "observed": lambda: areas.observed,
        "exposure": lambda: areas.exposure,
        "covariates": lambda: dict(areas.covariates),
        "xy": lambda: list(np.asarray(areas.coordinates).T),
        "nb": neighbour_lists,
        "strata": long_table,
        "standard": standard,
    }
    return {name: make() for name, make in makers.items() if mentions(case, name)}


def mentions(case: Case, variable: str) -> bool:
    return bool(re.search(rf"(?<![\w.$]){variable}\b", str(case.r_code)))
