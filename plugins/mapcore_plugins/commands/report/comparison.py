"""Score the methods with `compare`, on as many folds as the map's size calls for."""

from collections.abc import Sequence

from mapcore import Areas, Candidate, InputError, MethodError, Note, Settings, Study

from .commands import run_quietly

FOLDS = 10
# Areas times folds. Ten folds of 3,000 areas nearly always pick a good method, and hold out as many counts.
_ENOUGH_HELD_OUT = 30_000
_PASSED_ON = ("fdr", "per", "level", "threshold", "reliability")


def compared(areas: Areas, candidates: Sequence[Candidate], settings: Settings) -> tuple[Study, list[Note]]:
    """The comparison, which is empty if there is none, and what to say of it."""
    if len(candidates) < 2:
        return Study(tables={}), []
    scored = min(max(round(_ENOUGH_HELD_OUT / len(areas)), 1), FOLDS)
    options = {name: getattr(settings, name) for name in _PASSED_ON}
    try:
        study = run_quietly("compare", areas, candidates, settings, folds=FOLDS, scored_folds=scored, **options)
    except (InputError, MethodError) as error:
        return Study(tables={}), [Note(f"The methods are not compared. {error}", code="not-compared")]
    said = {*areas.notes, *(note for fit in study.fits.values() for note in fit.summary["notes"])}
    unscored = [
        Note(f"{name} is not scored. {why}", code="not-scored") for name, why in study.summary["left_out"].items()
    ]
    own = [
        note
        for note in study.summary["notes"]
        if note.message not in said and not note.about and note.code != "method-left-out"
    ]
    fewer = Note(f"On a map this large, the scores rest on {scored} of the {FOLDS} folds.", code="fewer-folds")
    return study, [*unscored, *own, *[fewer] * (scored < FOLDS)]
