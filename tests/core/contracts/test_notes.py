import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import mapcore
from mapcore import Note


def method(notes=(), area_notes=None):
    def fit(areas, *_):
        marks = {text: np.arange(len(areas)) == row for text, row in (area_notes or {}).items()}
        return mapcore.Result(estimate=areas.observed / areas.exposure, notes=notes, area_notes=marks)

    return mapcore.Method(name="noting", summary="", fit=fit)


def fields(notes):
    return [(note.code, note.flag, note.about, note.message) for note in notes]


def test_a_note_is_its_own_text():
    note = Note("Too few.", code="few", flag="--more", about="smr")
    assert (note, json.dumps(note), isinstance(note, str)) == ("smr: Too few.", '"smr: Too few."', True)
    assert fields([pickle.loads(pickle.dumps(note))]) == [("few", "--more", "smr", "Too few.")]


def test_plain_text_and_notes_both_reach_the_result_and_the_warning(chain):
    areas = chain([1, 2], [90, 90], notes=["From the file."])
    with pytest.warns(mapcore.MapcoreWarning) as caught:
        fit = mapcore.fit(method(["Plain.", Note("Coded.", code="mine", flag="--x")]), areas)
    assert fit.summary["notes"] == ["From the file.", "Plain.", "Coded."]
    assert [(note.code, note.flag) for note in fit.summary["notes"]] == [("other", ""), ("other", ""), ("mine", "--x")]
    assert [warning.message.args[0].code for warning in caught] == ["other", "mine"]


def test_areas_are_found_by_code_and_not_by_wording(chain):
    marks = {"count suppressed by mistake": 0, Note("odd; very", code="odd"): 1, "withheld": 1}
    areas = chain([1, 2, np.nan], [9, 9, 9], bounds=[[np.nan] * 2, [np.nan] * 2, [0, 4]])
    fit = mapcore.fit(method(area_notes=marks), areas)
    assert fit.noted("count-suppressed").tolist() == [False, False, True]
    assert fit.noted("odd").tolist() == [False, True, False]
    assert not fit.noted("withheld").any()


def test_codes_survive_json_and_checkpoints():
    table = pd.DataFrame({"id": list("abc") * 2, "g": list("xxxyyy"), "observed": [3, 20, 30] * 2, "population": 99})
    atlas = mapcore.read(table, by="g")
    first, resumed = (mapcore.fit("smr", atlas, suppress_below=5, resume="kept") for _ in range(2))
    first.write("out.json")
    for fit in (first, resumed, mapcore.Fit.read("out.json")):
        assert fit.noted("count-hidden").tolist() == [True, False, False] * 2
        assert [note.code for note in fit.summary["notes"]] == ["expected-counts", "stand-ins"]


def test_a_result_stored_without_codes_still_knows_its_hidden_areas(chain):
    mapcore.fit("crude", chain([3, 20, 7], [99] * 3), suppress_below=5, reliability="ons").write("out.json")
    stored = json.loads(Path("out.json").read_bytes())
    del stored["summary"]["note_codes"]
    Path("out.json").write_text(json.dumps(stored))
    fit = mapcore.Fit.read("out.json")
    assert fit.noted("count-hidden").tolist() == [True, False, False]
    assert fit.noted("withheld").tolist() == [False, False, True]


def test_a_note_of_a_hidden_area_alone_is_not_stored(chain):
    noting = method(area_notes={"exactly three cases": 0})
    mapcore.fit(noting, chain([3, 20, 30], [99] * 3), suppress_below=5).write("out.json")
    assert "exactly three" not in Path("out.json").read_text()


@pytest.mark.slow
def test_every_built_in_note_has_a_code(required):
    sids = mapcore.read("example:sids").take(slice(30))
    flat = attrs.evolve(sids, observed=np.round(sids.exposure / 500))
    names = [
        name for name, m in mapcore.methods().items() if not {"strata", "time"} & m.needs and name != "latent-class"
    ]
    notes = [note for name in names for note in mapcore.fit(name, flat, **required(name)).summary["notes"]]
    assert len(notes) > 15
    assert [note for note in notes if note.code == "other"] == []


def test_rates_change_their_unit_and_ratios_do_not(chain):
    areas = chain([3, 20, 7], [99] * 3)
    again, direct = mapcore.fit("eb-gamma", areas, per=10).per(1000), mapcore.fit("eb-gamma", areas, per=1000)
    pd.testing.assert_frame_equal(again.areas, direct.areas)
    assert again.summary["options"] == pytest.approx(direct.summary["options"])
    with pytest.raises(mapcore.InputError, match="above 0"):
        direct.per(0)
    assert (ratios := mapcore.fit("smr", areas)).per(1000) is ratios


def test_a_study_of_fits_keeps_their_shapes_and_guards_their_input(save, refused):
    data = save("id,observed,population,x,y\na,1,9,1000,0\nb,2,9,0,1000\n")
    study = mapcore.Study.from_fits({"first": mapcore.fit("crude", mapcore.read(data))})
    study.write("map.png")
    with refused("never overwritten"):
        study.write(data)
