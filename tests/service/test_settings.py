import pytest

from intertick.errors import InputError
from intertick.service.settings import Settings, load_settings
from tests.service.broker import LOCAL_KAFKA


def test_the_shipped_config_shows_the_defaults():
    shipped = load_settings(LOCAL_KAFKA.parents[1] / "configs" / "service.toml")
    assert shipped.model_dump() == Settings().model_dump()


def test_flags_override_variables_which_override_the_file(tmp_path, monkeypatch):
    path = tmp_path / "service.toml"
    path.write_text('input = "file"\noutput = "file"\ngroup = "file"\n[monitoring]\nhost = "::1"')
    monkeypatch.setenv("INTERTICK_INPUT", "variable")
    monkeypatch.setenv("INTERTICK_OUTPUT", "variable")
    monkeypatch.setenv("INTERTICK_MONITORING__LOG_LEVEL", "error")
    settings = load_settings(path, input="flag", output=None, monitoring={"port": 1})
    assert (settings.input, settings.output, settings.group) == ("flag", "variable", "file")
    monitoring = settings.monitoring
    assert (monitoring.port, monitoring.log_level, monitoring.host) == (1, "error", "::1")


@pytest.mark.parametrize("password", ["123456", '{"a": 1}', "null", "p@ss w,ord"])
def test_a_password_is_taken_as_typed_and_never_shown(monkeypatch, password):
    monkeypatch.setenv("INTERTICK_SECURITY__PASSWORD", password)
    settings = load_settings(security={"mechanism": "PLAIN", "username": "desk"})
    assert settings.security.password.get_secret_value() == password
    assert password not in repr(settings)
    with pytest.raises(InputError, match="SASL needs") as refused:
        load_settings()
    assert password not in str(refused.value)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"brokers": "localhost"}, "HOST:PORT"),
        ({"input": "my ticks"}, "not a Kafka name"),
        ({"guarantee": "twice"}, "guarantee"),
        ({"heartbeat": "often"}, "not a time span"),
        ({"heartbeat": "1us"}, "at least 10ms"),
        ({"security": {"pasword": "x"}}, "did you mean 'password'"),
        ({"timeouts": {"session": "20s"}}, "request longer"),
    ],
)
def test_a_wrong_setting_is_named(flags, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(**flags)
