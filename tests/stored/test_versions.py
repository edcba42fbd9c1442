"""What any release stored opens whole, and gives the forecasts that it gave then."""

import json
import zlib
from pathlib import Path

import pytest

import intertick as it
from intertick.engine.stored import snapshots
from intertick.engine.stored.document import VERSION
from tests.stored.write import last_records

HERE = Path(__file__).parent
FOLDERS = sorted(HERE.glob("v[0-9]*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_model_file_and_snapshot_go_on_as_they_did(folder, caplog):
    models = it.load_models(folder / "models.json")
    engine = it.Engine(models)
    engine.restore((folder / "snapshot").read_bytes())
    assert "other models" not in caplog.text
    tables = engine.process(it.read_ticks(folder / "ticks.csv"))
    assert engine.skipped["duplicate"] == 1
    found = last_records(tables).splitlines()
    stored = (folder / "forecasts.jsonl").read_text().splitlines()
    assert {json.loads(line)["forecaster"] for line in stored} == set(tables)
    for now, then in zip(map(json.loads, found), map(json.loads, stored), strict=True):
        for name, value in then.items():
            assert now[name] == (pytest.approx(value, 1e-9) if type(value) is float else value)
    for name in tables:
        assert "converged" in models.result("A", name).summary()


def test_a_stored_fit_keeps_its_covariance_and_its_tests():
    models = it.load_models(HERE / "v2" / "models.json")
    acd, pacd, sacph = (models.result("A", name) for name in ("acd", "pacd", "sacph"))
    assert acd.covariance[0, 0] == pytest.approx(acd.std_errors["omega"] ** 2)
    overall = pacd.statistics["Wald test of equal mean parameters"]
    assert pacd.wald_test(seasons=[1, 0]).statistic == pytest.approx(overall["statistic"])
    stored = sacph.statistics["serial dependence p-value"]["lag 2"]
    assert sacph.serial_test(2).p_value == pytest.approx(stored, rel=1e-5)
    assert acd.remaining_acd_test(lags=10).statistic > acd.remaining_acd_test(lags=1).statistic


def test_the_current_versions_have_a_fixture():
    newest = FOLDERS[-1]
    assert json.loads((newest / "models.json").read_bytes())["version"] == VERSION
    assert int.from_bytes((newest / "snapshot").read_bytes()[4:6], "little") == snapshots.VERSION


def test_a_newer_model_file_is_refused(tmp_path):
    document = json.loads((FOLDERS[-1] / "models.json").read_bytes())
    (tmp_path / "m.json").write_text(json.dumps({**document, "version": 99, "more": 1}))
    with pytest.raises(it.InputError, match=r"version 99, newer than .* Upgrade intertick"):
        it.load_models(tmp_path / "m.json")


def test_a_newer_snapshot_is_refused():
    stored = (FOLDERS[-1] / "snapshot").read_bytes()
    body = stored[:4] + (99).to_bytes(2, "little") + stored[6:-4]
    engine = it.Engine(it.load_models(FOLDERS[-1] / "models.json"))
    with pytest.raises(it.InputError, match=r"version 99, newer than .* Upgrade intertick"):
        engine.restore(body + zlib.crc32(body).to_bytes(4, "little"))
