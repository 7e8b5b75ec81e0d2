"""Several sets of counts on one map, such as one for each cause of death."""

from collections.abc import Mapping

import attrs

from mapcore._base.messages import InputError, counted
from mapcore._contracts.areas import Areas
from mapcore._contracts.notes import as_note, relay, warn

Key = tuple[str, ...]
_MOST_MESSAGES = 10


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


def label(by: tuple[str, ...], key: Key) -> str:
    return ", ".join(f"{name} {value}" for name, value in zip(by, key, strict=True))


def warn_by_group(by: tuple[str, ...], notes: Mapping[Key, list[str]], noun: str = "group") -> None:
    """Say each thing once, however many groups it applies to."""
    owners: dict[str, list[Key]] = {}
    for key, messages in notes.items():
        for message in messages:
            owners.setdefault(message, []).append(key)
    commonest = sorted(owners.items(), key=lambda item: -len(item[1]))
    for message, keys in commonest[:_MOST_MESSAGES]:
        where = label(by, keys[0]) + (f" and {counted(len(keys) - 1, f'other {noun}')}" if len(keys) > 1 else "")
        relay(message if len(keys) == len(notes) > 1 else as_note(message, message=f"For {where}: {message}", about=""))
    if len(owners) > _MOST_MESSAGES:
        warn("more-notes", f"The result's table '{noun}s' has {counted(len(owners) - _MOST_MESSAGES, 'more note')}.")
