"""One self-contained page: the verdicts and the residual plots of each group and method."""

from collections.abc import Mapping
from importlib import resources

import jinja2
import pandas as pd

from mapcore import Areas, Study

from .plots import residual_plots

_QUESTIONS = {
    "calibration": ("Do held-out counts fall where the model predicts?", "p-value"),
    "outliers": ("Does the model account for every area?", "outlying areas"),
    "spatial-pattern": ("Are the residuals free of spatial pattern?", "Moran's I"),
    "priors": ("Do the results hold under other priors?", "of an interval's width"),
    "confounding": ("Can the covariates be told from the spatial pattern?", "times the standard error"),
    "common-event": ("Does the distribution suit so frequent an event?", "cases per person"),
}


def render(studies: Mapping[str, Study | Exception], areas: Areas, options: object, legend: str) -> str:
    places = None if areas.coordinates is None else pd.DataFrame(areas.coordinates, areas.ids, ["x", "y"])
    sections: list[dict[str, object]] = []
    for group, study in studies.items():
        if not isinstance(study, Study):
            sections.append({"title": group, "error": str(study)})
            continue
        for method, checks in study.tables["checks"].groupby("method", sort=False):
            residuals = study.tables["residuals"].loc[lambda table, method=method: table["method"] == method]
            sections.append(
                {
                    "title": f"{group}: {method}" if group else method,
                    "checks": checks.to_dict("records"),
                    "plots": list(residual_plots(residuals, places)),
                    "bounded": int((residuals["outlier"].notna() & residuals["observed"].isna()).sum()),
                }
            )
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(sections=sections, questions=_QUESTIONS)
