"""--reliability: flag or withhold the estimates that rest on few cases, by an agency's rule."""

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._base.messages import InputError
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import WITHHELD, Note
from mapcore._results.tables import SAFE_COLUMNS, blanked
from mapcore._run.area_table import join_notes
from mapcore._run.job import Job

_WITHHELD = Note("withheld: fewer than 10 cases", code=WITHHELD)


def judge_reliability(job: Job) -> None:
    fit, tables = job.fit, dict(job.fit.tables)
    if (rule := job.settings.reliability) is None:
        return
    if rule == "nchs" and ("lower" not in fit.areas or fit.summary["options"]["level"] != 0.95):
        raise InputError("--reliability nchs judges 95% intervals. Use a method with intervals, and --level 0.95.")
    for name, table in fit.tables.items():
        if (layout := fit.layout(name)).counts and layout.risks:
            tables[name] = _judged(table, layout, rule, table[layout.counts[0]].to_numpy(float))
    areas = _judged(fit.areas, fit.layout(), rule, job.cases)
    job.fit = attrs.evolve(fit, areas=areas, tables=tables, area_notes=(*fit._area_notes, _WITHHELD))


def _judged(table: pd.DataFrame, layout: Layout, rule: str, cases: Array) -> pd.DataFrame:
    estimate = table["estimate" if "estimate" in table else layout.risks[0]]
    judged = estimate.notna().to_numpy() & ~np.isnan(cases)
    unstable, withheld = cases < (10 if rule == "nchs" else 20), judged & (cases < 10) & (rule == "ons")
    if rule == "nchs" and {"lower", "upper"} <= set(table):
        unstable |= (table["upper"] - table["lower"] > 1.6 * estimate).to_numpy()
    verdict = pd.Series(np.where(withheld, "withheld", np.where(unstable, "unreliable", "reliable"))).where(judged)
    table = blanked(table, withheld, keep=(*SAFE_COLUMNS, *layout.key, *layout.counts, *layout.raw, "note", "geometry"))
    table["note"] = join_notes({_WITHHELD: withheld}, table.get("note"))
    table.insert(table.columns.get_loc("name" if "name" in table else "note"), "reliability", verdict)
    return table
