from pathlib import Path

import pytest

import intertick as it

CONFIG = """\
# Börse
[session]
timezone = "Europe/Berlin"
open = "09:00"
close = 17:30:00

[[forecaster]]
name = "f"
clock = { kind = "trade" }
model = { kind = "acd" }
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    return it.load_config(tmp_path / "c.toml")


def test_every_shipped_config_loads():
    paths = [p for p in (Path(__file__).parents[2] / "configs").iterdir() if p.stem != "service"]
    assert paths and all(it.load_config(path).forecasters for path in paths)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_config_saved_by_another_editor_is_the_same(tmp_path, encoding, newline):
    assert load(tmp_path, CONFIG.replace("\n", newline), encoding) == load(tmp_path, CONFIG)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_unmarked_encoding_is_named(tmp_path, encoding):
    with pytest.raises(it.InputError, match="not UTF-8"):
        load(tmp_path, CONFIG, encoding)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("timezone", "time_zone", "session: unknown key 'time_zone'; did you mean 'timezone'"),
        ('"acd"', '"acd", inovation = "burr"', "model: unknown key 'inovation'; did you mean"),
        ('"acd"', '"adc"', "unknown model kind 'adc'"),
        ('"acd"', '"acd", params = { gamma = 1 }', "unknown parameter 'gamma'"),
        ('"acd"', '"acd", params = { alpha = [0.1, 0.2] }', "parameter alpha must be 1 number"),
        ('"trade"', '"price"', "threshold or events_per_day"),
        ('"trade"', '"trades"', "'trades'"),
        (
            '"trade" }\nmodel = { kind = "acd"',
            '"price", threshold = 1, overnight = "censor" }\nmodel = { kind = "msmd"',
            "censored spells, not msmd",
        ),
        ('"trade" }', '"bar", interval = "1m" }\nhorizons = ["1s"]', "takes no horizons"),
        ('"trade" }', '"trade" }\nhorizons = ["1 sec"]', r"horizons\[1\]: '1 sec' is not a time"),
        ('"trade" }', '"trade" }\nhorizons = ["1m", "60s"]', "same value twice"),
        ('name = "f"', 'name = "../f"', "cannot name an output file"),
        ('name = "f"', "", r"forecaster\[1\].name: this key is required"),
        ("[[forecaster]]", "[forecaster]", "double brackets"),
        ('"09:00"', '"09:00', "line 4"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, old, new, message):
    with pytest.raises(it.InputError, match=message) as error:
        load(tmp_path, CONFIG.replace(old, new))
    assert str(error.value).startswith(str(tmp_path / "c.toml"))
    assert "\n" not in str(error.value) and "(and" not in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"trade"', '"trade", min_gap = "x"', "forecaster[1].clock.min_gap"),
        ('"trade"', '"trade", gap = "1s"', "forecaster[1].clock"),
        ('"trade"', '"price", threshold = 1, price = "last"', "forecaster[1].clock.price"),
        ('"trade"', '"bar"', "forecaster[1].clock.interval"),
        ('{ kind = "trade" }', '"trade"', "forecaster[1].clock"),
        (
            '"acd" }',
            '"acd" }\nseasonality = { kind = "ipi", trim = 9 }',
            "forecaster[1].seasonality.trim",
        ),
        ('"acd" }', '"acd" }\nseasonality = { kind = [] }', "forecaster[1].seasonality"),
        (
            "[[forecaster]]",
            '[cleaning]\noutside_spreads = "no"\n[[forecaster]]',
            "cleaning.outside_spreads",
        ),
    ],
)
def test_an_error_names_the_key_as_the_user_wrote_it(tmp_path, old, new, key):
    with pytest.raises(it.InputError) as error:
        load(tmp_path, CONFIG.replace(old, new))
    assert str(error.value).startswith(f"{tmp_path / 'c.toml'}: {key}: ")
    assert str(error.value).count(key) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forecaster": []}, "^forecaster: too few items; give at least 1$"),
        ({}, "^forecaster: this key is required"),
        ({"self": 1}, "^unknown key 'self'"),
        ({"forecaster": [{"name": "f"}]}, r"^forecaster\[1\].clock: this key is required"),
    ],
)
def test_a_config_made_in_python_raises_input_error(settings, message):
    with pytest.raises(it.InputError, match=message):
        it.Config(**settings)
