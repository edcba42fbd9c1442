import logging
import shutil

import pytest

import intertick as it
from tests.markets import NEW_YORK, config, market
from tests.needs import lacking
from tests.service.broker import Broker, free_ports, missing_tools
from tests.service.certificates import make_certificates, secure_listeners
from tests.service.desk import open_desk
from tests.service.hosted import hosted_broker


def require(tools, cure):
    if tools:
        lacking(f"{' and '.join(tools)} not found; install {cure}")


@pytest.fixture(scope="session")
def broker_tools():
    require(missing_tools(), "Java 17 and Maven, as in: apt install default-jre maven")
    require([] if shutil.which("openssl") else ["openssl"], "OpenSSL 3")


@pytest.fixture(scope="session")
def broker(tmp_path_factory, broker_tools):
    folder = tmp_path_factory.mktemp("broker")
    make_certificates(folder)
    port, sasl_port, mutual_port = free_ports(3)
    options = [
        *secure_listeners(folder, sasl_port, mutual_port),
        "--set=log.cleaner.backoff.ms=200",
    ]
    with Broker(folder, *options, port=port) as running:
        running.sasl_address = f"127.0.0.1:{sasl_port}"
        running.mutual_address = f"127.0.0.1:{mutual_port}"
        yield running


@pytest.fixture(scope="session")
def ticks():
    """Six symbols, which fall on all three partitions."""
    return market(seed=3, symbols=tuple("ABCDEF"), days=2, pace=60.0)


@pytest.fixture(scope="session")
def models(ticks):
    return it.fit(ticks, config())


@pytest.fixture(scope="session")
def models_with_risk(ticks):
    """The forecaster of `models`, and one named "risk"."""
    risk = {
        "name": "risk",
        "clock": {"kind": "trade"},
        "model": {"kind": "risk", "levels": [0.95, 0.99]},
        "horizons": ["1m", "5m", "15m"],
    }
    return it.fit(ticks, {"session": NEW_YORK, "forecaster": [*config()["forecaster"], risk]})


@pytest.fixture
def new_desk(broker, tmp_path, models):
    """Opens a desk whose model file holds `models`."""
    models.save(tmp_path / "models.json")
    return lambda partitions=3: open_desk(broker.address, tmp_path, partitions)


@pytest.fixture(scope="session")
def hosted(tmp_path_factory, broker_tools):
    require([] if shutil.which("javac") else ["javac"], "a JDK, as in: apt install default-jdk")
    with hosted_broker(tmp_path_factory.mktemp("hosted")) as running:
        yield running


@pytest.fixture
def hosted_desk(hosted, tmp_path, models):
    """Like `new_desk`, with one partition on the hosted broker."""
    models.save(tmp_path / "models.json")
    return lambda: open_desk(hosted.address, tmp_path, 1)


@pytest.fixture
def logged(caplog):
    """Gives the fields of each event of this name that a service in this process has logged."""
    caplog.set_level(logging.INFO, "intertick")
    return lambda event: [one.fields for one in caplog.records if one.msg == event]
