"""What the findings on covariates, curves and regions share."""

import pandas as pd

from ..view import View
from ..words import listing, period


def in_latest(view: View, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the last period if periods were fitted apart, and the words that then say so."""
    if "time" not in table:
        return table, ""
    return table[table["time"] == view.latest], f" in {period(view.latest)}"


def headline_and_caveat(verb: str, linked: list[str], every: list[str], when: str) -> tuple[str, str]:
    if not linked:
        return f"No clear association was found with {listing(every)}{when}.", "That does not show that there is none."
    caveat = "An association among areas is not a cause, and need not hold for the people in them."
    return f"Risk {verb} with {listing(linked)}{when}.", caveat
