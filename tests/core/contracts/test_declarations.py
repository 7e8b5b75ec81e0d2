"""What methods and options declare, in place of what their help says."""

import re
from pathlib import Path
from typing import Literal

import attrs
import pytest

import mapcore
from mapcore import option
from mapcore._contracts.options import describe_options
from mapcore._registry import advice, registry

BUILT_IN = [m for m in mapcore.methods().values() if registry().providers[m.name].distribution == "mapcore"]


def method(options, **declared):
    def fit(areas, *_):
        return mapcore.Result(estimate=areas.observed / areas.exposure)

    return mapcore.Method(name="plain", summary="", fit=fit, options=options, **declared)


@pytest.mark.parametrize("built_in", BUILT_IN, ids=lambda method: method.name)
def test_no_built_in_option_is_understood_by_its_help(built_in):
    for field, info in zip(attrs.fields(built_in.options), describe_options(built_in.options), strict=True):
        declared = bool(field.metadata.get("prior")), field.metadata.get("only_with") or ""
        assert (info.is_prior, info.only_with) == declared, info.name
        if isinstance(info.only_with, dict):
            choices = {other.name: other.choices for other in describe_options(built_in.options)}
            assert all(value in choices[name] for name, value in info.only_with.items())


def test_declarations_win_over_the_help(chain):
    @attrs.frozen(kw_only=True)
    class Options:
        kind: Literal["a", "b"] = option("a", "")
        weight: float = option(1.0, "How much to shrink.", prior=True, only_with={"kind": "b"})
        lag: float = option(1.0, "With b: days prior to the covariate.", prior=False, only_with="")
        slope: float = option(1.0, "", only_with="covariates")

    areas, own = chain([1, 2], [9, 9]), method(Options)
    assert own.priors == ["weight"]
    assert own.idle_options(mapcore.fit(own, areas), areas) == ["weight", "slope"]
    assert own.idle_options(mapcore.fit(own, areas, kind="b"), areas) == ["slope"]


def test_a_released_plugin_is_still_understood_by_its_help_and_its_family(chain):
    @attrs.frozen(kw_only=True)
    class Options:
        family: Literal["poisson", "binomial"] = option("poisson", "")
        cases: float = option(2.0, "How many cases the prior is worth.")
        trials: int = option(1, "With binomial: something.")
        span: int = option(1, "With --time: something.")
        slope: float = option(1.0, "Of each covariate.")

    areas, own = chain([1, 2], [9, 9]), method(Options)
    assert own.priors == ["cases"]
    assert own.idle_options(mapcore.fit(own, areas), areas) == ["trials", "span", "slope"]
    assert (own.is_binomial({}), own.is_binomial({"family": "binomial"})) == (False, True)


def test_a_method_declares_its_likelihood(chain):
    @attrs.frozen(kw_only=True)
    class Options:
        counts: Literal["poisson", "binomial"] = option("binomial", "")

    def codes(own, **options):
        return [note.code for note in mapcore.fit(own, chain([5, 6], [9, 9]), **options).summary["notes"]]

    assert codes(method(Options)) == codes(method(Options, likelihood="counts"), counts="poisson") == ["common-event"]
    assert codes(method(Options, likelihood="counts")) == codes(method(Options, likelihood="binomial")) == []
    with pytest.raises(ValueError, match="likelihood"):
        method(Options, likelihood="normal")


def test_advice_names_the_installed_methods_that_declare_themselves(monkeypatch):
    own = method(mapcore.methods()["smr"].options, remedies={"common-event": "--exact"})
    monkeypatch.setattr(registry(), "methods", {"plain": own})
    assert advice("common-event", "Fit {}.") == " Fit plain --exact."
    assert advice("suppressed", "Fit {}.") == ""


def test_the_core_names_no_method():
    # The others are words of the language too.
    names = {m.name for m in BUILT_IN} - {"crude", "direct", "indirect", "kernel", "sqrt", "scan"}
    text = "".join(path.read_text(encoding="utf-8") for path in Path(mapcore.__file__).parent.rglob("*.py"))
    assert [name for name in names if re.search(rf"\b{name}\b", text)] == []


def test_a_service_that_no_plugin_provides_is_named(monkeypatch):
    monkeypatch.setattr(registry(), "services", {})
    with pytest.raises(mapcore.MethodError, match="No installed plugin provides 'read'"):
        mapcore.read("example:lip")
