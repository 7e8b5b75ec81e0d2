"""Run another command on the report's behalf."""

import warnings
from collections.abc import Sequence
from typing import Any

import mapcore
from mapcore import Areas, Candidate, Settings, Study

_ALWAYS = ("uncertainty", "seed", "suppress_below", "disclosure", "predict_hidden", "jobs", "scheduler")


def run_quietly(
    command: str, areas: Areas, candidates: Sequence[Candidate], settings: Settings, **options: Any
) -> Study:
    """Its notes are only in its summary, since the page says these things itself."""
    with warnings.catch_warnings(action="ignore", category=mapcore.MapcoreWarning):
        return mapcore.run(command, areas, candidates, **{name: getattr(settings, name) for name in _ALWAYS}, **options)
