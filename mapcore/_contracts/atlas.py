"""Several sets of counts on one map, such as one for each cause of death."""

from collections.abc import Mapping

import attrs

from mapcore._base.messages import InputError, counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import Key


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Atlas:
    """What `mapcore.read` returns when given `by`. `mapcore.fit` and `mapcore.run` take it in place of `Areas`.

    `groups`: for each combination of values of the columns `by`, its areas, or the error that reading them gave.
    `map`: the areas of all groups, without counts.
    """

    by: tuple[str, ...]
    groups: Mapping[Key, Areas | InputError]
    map: Areas

    def __repr__(self) -> str:
        return f"<Atlas: {counted(len(self.groups), 'group')} by {', '.join(self.by)}, {len(self.map):,} areas>"
