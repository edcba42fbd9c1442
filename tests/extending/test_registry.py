"""Models of a user's own, made known by `register` or by an installed package."""

import json
import sys
from typing import Literal

import numpy as np
import pytest

import intertick as it
from tests.markets import FIXED_ACD, config, market

TICKS = market(symbols=["A"], days=1)


class Doubled(it.models.ACD):
    """Still of the kind "acd"."""

    def predict(self, values):
        return 2 * super().predict(values)


class Renamed(Doubled):
    kind: Literal["doubled"] = "doubled"


def test_a_subclass_is_never_turned_into_its_parent():
    for model in (Doubled(), {"kind": "auto", "candidates": [Doubled()]}):
        with pytest.raises(it.InputError, match=r"stored and run as .*\.ACD\. Give it a kind"):
            it.fit(TICKS, config(model=model))
    with pytest.raises(it.InputError, match="Renamed is not registered"):
        it.fit(TICKS, config(model=Renamed()))
    with pytest.raises(it.InputError, match=r"not its class; write Renamed\(\)"):
        it.fit(TICKS, config(model=Renamed))


def test_a_registered_subclass_stays_itself_through_fit_and_the_model_file(tmp_path):
    it.models.register(Renamed)
    it.fit(TICKS, config(model=Renamed())).save(tmp_path / "m.json")
    model = it.load_models(tmp_path / "m.json").result("A", "f").model
    assert type(model) is Renamed
    parent = it.models.ACD(params=model.params, psi_start=model.psi_start)
    np.testing.assert_array_equal(model.predict([1.0, 2.0]), 2 * parent.predict([1.0, 2.0]))


def test_a_subclass_fitted_to_an_array_needs_no_registering():
    assert type(Doubled().fit(it.models.ACD(**FIXED_ACD).simulate(200, 1)).model) is Doubled


def test_what_is_not_a_model_with_a_kind_of_its_own_is_refused():
    class Incomplete(it.models.Model):
        kind: Literal["incomplete"] = "incomplete"

    class Nameless(it.models.ACD):
        kind: str

    class Rival(it.models.ACD):
        kind: Literal["doubled"] = "doubled"

    it.models.register(Renamed)
    for model, message in [
        (Doubled, "'acd', which belongs to intertick"),
        (Rival, "'doubled', which belongs to .*Renamed"),
        (Incomplete, "does not define build_filter, fit_spells, parameters"),
        (Nameless, "needs a kind"),
        (Renamed(), "expected a subclass"),
    ]:
        with pytest.raises(it.InputError, match=message):
            it.models.register(model)


def test_a_class_that_is_defined_again_replaces_its_earlier_self():
    for _ in range(2):

        @it.models.register
        class Edited(it.models.ACD):
            kind: Literal["edited"] = "edited"

        assert type(it.Config(**config(model={"kind": "edited"})).forecasters[0].model) is Edited


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put on the path a package's metadata, and a module `plugin` with this source."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def install(package, source):
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[intertick.models]\nmine = plugin:Mine\n")
        (tmp_path / "plugin.py").write_text(source)

    yield install
    sys.modules.pop("plugin", None)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_library", "No module named 'no_such_library'"),
        ("Mine = 3", "expected a subclass"),
        ("from intertick.models import ACD as Mine", "its class has the kind 'acd'"),
    ],
)
def test_a_broken_package_is_named_and_harms_no_other_model(install, source, message):
    install("broken", source)
    assert it.fit(TICKS, config()).symbols == ["A"] and "plugin" not in sys.modules
    with pytest.raises(it.InputError, match=f"package 'broken' could not load .*{message}"):
        it.Config(**config(model={"kind": "mine"}))


def test_two_packages_cannot_share_a_kind(install):
    install("one", "")
    install("other", "")
    with pytest.raises(it.InputError, match="'one' and 'other' each provide the model kind 'mine'"):
        it.Config(**config(model={"kind": "mine"}))


@pytest.mark.parametrize("name", ["trap", "trap:Model", "trap.Model", "../trap", "a\nb; rm -rf"])
def test_nothing_that_a_model_file_names_is_imported(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "trap.py").write_text("raise SystemExit('imported')")
    document = json.loads(it.fit(TICKS, config()).to_bytes())
    assert "packages" not in document
    document["symbols"]["A"]["fits"]["f"]["model"]["kind"] = name
    (tmp_path / "m.json").write_text(json.dumps(document | {"packages": {name: name}}))
    with pytest.raises(it.InputError, match="which is not installed") as error:
        it.load_models(tmp_path / "m.json")
    named = f"'{name}'" if name in ("trap", "trap.Model") else "that provides it"
    assert f"Install the package {named}," in str(error.value)
    assert "damaged" not in str(error.value) and "\n" not in str(error.value)
