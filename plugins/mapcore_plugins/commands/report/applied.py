"""Tell the options that had a part in a fit from those that had none."""

import re

import attrs

from mapcore import Areas, Fit, Method


def idle_options(method: Method, fit: Fit, areas: Areas) -> list[str]:
    """An option's help names its condition, as in "With mcmc:" or "With --time:"."""
    options = fit.summary["options"]
    given = {"time": areas.time is not None} | options

    def applies(help_text: str) -> bool:
        if (condition := re.match(r"With (--)?([\w-]+):", help_text)) is None:
            return bool(areas.covariates) or "covariate" not in help_text
        is_flag, word = condition.groups()
        return bool(given.get(word.replace("-", "_"), True)) if is_flag else word in map(str, options.values())

    idle = [field.name for field in attrs.fields(method.options) if not applies(field.metadata.get("help", ""))]
    without_use = {"per": fit.summary["measure"] != "rate", "component_levels": "levels" not in fit.tables}
    return idle + [name for name, is_idle in without_use.items() if is_idle and options.get(name)]
