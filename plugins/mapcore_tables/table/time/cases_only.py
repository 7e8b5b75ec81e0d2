"""Cases over time without any people, which only a scan by permutation can use."""

import attrs
import pandas as pd

from mapcore_tables.files.sheet import Sheet, numbered
from mapcore_tables.flags import DataFlags
from mapcore_tables.table.columns import choose_columns

NOBODY = "(no people)"


def lacks_people(cases: Sheet, flags: DataFlags) -> bool:
    named = flags.expected, flags.population, flags.controls, flags.case, flags.population_file
    found = (cases.find(role) or cases.roles.get(role) for role in ("expected", "population"))
    return bool(flags.time and not flags.wide and all(name is None for name in named) and not any(found))


def stand_in_people(cases: Sheet, flags: DataFlags) -> Sheet:
    """An expected count of 1 for each area and stratum, so that a cell without a row has 0 cases."""
    columns = choose_columns(
        cases, flags, has_cases=True, has_people=False, other=None, has_shapes=flags.geometry is not None
    )
    keys = {name: cases.text(name) for name in (*columns.id, *columns.dividing)}
    if flags.count_rows and flags.geometry is None:
        # The places of a list are otherwise taken for those of single cases.
        keys |= {name: cases.text(name) for role in "xy" if not getattr(flags, role) and (name := cases.find(role))}
    frame = (
        pd.DataFrame(keys).drop_duplicates([*columns.id, *columns.dividing]).assign(expected=1.0).reset_index(drop=True)
    )
    roles = {role: name for role, name in cases.roles.items() if role in ("id", "age")}
    return attrs.evolve(
        cases, frame=numbered(frame), title=NOBODY, roles=roles, geometry=None, left_out={}, labels={}, delimiter=None
    )
