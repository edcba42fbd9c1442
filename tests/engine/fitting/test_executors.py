"""Own fits on a caller's executor. The Dask cluster is real, and listens on loopback only."""

import multiprocessing
import os
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Literal

import psutil
import pytest
from distributed import Client, LocalCluster

import intertick as it
from intertick.engine.fitting import cluster as connecting
from intertick.engine.fitting import remote
from intertick.events import calendar
from tests.markets import config, market

TOML = """
session = { timezone = "America/New_York", open = "09:30", close = "16:00" }

[[forecaster]]
name = "next_trade"
clock = { kind = "trade" }
seasonality = { kind = "ipi" }
model = { kind = "acd" }

[[forecaster]]
name = "move"
clock = { kind = "price", events_per_day = 100 }
model = { kind = "acd" }
"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Ticks, a config, and the model file of a local fit, in which one symbol has failed."""
    folder, ticks = tmp_path_factory.mktemp("desk"), market(symbols=list("ABCDEF"), days=2)
    ticks = ticks.filter((ticks["symbol"] != "F") | (ticks["size"] > 800))
    ticks.write_parquet(folder / "t.parquet")
    (folder / "c.toml").write_text(TOML)
    models = fit(folder)
    assert {failure.symbol for failure in models.failures} == {"F"}
    models.save(folder / "local.json")
    return folder


def fit(desk, **options):
    return it.fit(desk / "t.parquet", it.load_config(desk / "c.toml"), **options)


def fits_as_locally(desk, **options):
    return fit(desk, **options).to_bytes() == (desk / "local.json").read_bytes()


def fit_command(run, desk, address, output):
    return run("fit", desk / "t.parquet", "-c", desk / "c.toml", "-o", output, "--dask", address)


def listening(*pids):
    sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
    return {each.laddr for each in sockets if each.status == "LISTEN"}


@contextmanager
def dask_cluster(workers, processes):
    before = listening(os.getpid())
    # Even without a dashboard, each node serves its health over HTTP.
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        opened = listening(os.getpid(), *client.run(os.getpid).values()) - before
        assert {address.ip for address in opened} == {"127.0.0.1"}
        yield client


@pytest.fixture(scope="module")
def client():
    with dask_cluster(2, processes=True) as client:
        yield client


def test_threads_give_the_local_file_and_are_left_running(desk):
    calls = []
    with ThreadPoolExecutor(3) as pool:
        assert fits_as_locally(desk, executor=pool, progress=lambda *call: calls.append(call))
        assert pool.submit(abs, -1).result() == 1
    assert calls == [(done, 6) for done in range(1, 7)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_processes_give_the_local_file(desk):
    calendar._build.cache_clear()  # as in a new program
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert fits_as_locally(desk, executor=pool)


def test_a_pool_whose_process_dies_is_an_error(desk):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os._exit, (1,))
    with pool, pytest.raises(it.FitError, match=r"a worker died.*memory"):
        fit(desk, executor=pool)


def test_an_executor_that_is_shut_down_is_an_error(desk):
    with ThreadPoolExecutor(1) as pool:
        for _ in ("during the fit", "before it"):
            with pytest.raises(it.FitError, match="shut down"):
                fit(desk, executor=pool, progress=lambda *_: pool.shutdown(cancel_futures=True))


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(it.FitError, match=r"not 0\.0\.1\. Install the same version"):
        remote.run_task("0.0.1", b"")


def test_what_is_no_executor_is_refused(desk, client):
    with pytest.raises(it.InputError, match=r"concurrent\.futures\.Executor, not 4"):
        fit(desk, executor=4)
    with pytest.raises(it.InputError, match="get_executor"):
        fit(desk, executor=client)


def test_a_dask_worker_that_lacks_the_model_says_so(client):
    @it.models.register
    class OnlyHere(it.models.ACD):
        kind: Literal["only_here"] = "only_here"

    with pytest.raises(it.FitError, match=r"only_here.*Each worker needs the model's package"):
        it.fit(market(days=1), config(model={"kind": "only_here"}), executor=client.get_executor())


def test_dask_gives_the_local_file(desk, client, run, tmp_path):
    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_run()
    assert fit_command(run, desk, client.scheduler.address, tmp_path / "m.json").code == 0
    assert (tmp_path / "m.json").read_bytes() == (desk / "local.json").read_bytes()
    assert tasks_run() - before >= 6
    assert fits_as_locally(desk, executor=client.get_executor())


def test_the_work_of_a_lost_dask_worker_goes_to_the_others(desk, client):
    address, worker = next(iter(client.run(os.getpid).items()))

    def progress(done, total):
        if done == 1:
            psutil.Process(worker).kill()

    assert fits_as_locally(desk, executor=client.get_executor(), progress=progress)
    assert address not in client.nthreads()


def test_losing_the_last_dask_worker_is_an_error(desk, monkeypatch, caplog):
    monkeypatch.setattr(remote, "_SECONDS_BETWEEN_COUNTS", 0.0)
    monkeypatch.setattr(remote, "_LONGEST_WITHOUT_WORKERS", 0.5)
    with (
        dask_cluster(1, processes=False) as client,
        pytest.raises(it.FitError, match="the last Dask worker died"),
    ):
        fit(desk, executor=client.get_executor(), progress=lambda *_: client.cluster.scale(0))
    assert "no workers; waiting" in caplog.text


def test_losing_the_scheduler_is_an_error(desk, monkeypatch):
    monkeypatch.setattr(connecting, "_SECONDS_TO_CONNECT", 1)
    with (
        dask_cluster(1, processes=False) as client,
        connecting.dask_executor(client.scheduler.address) as executor,
        pytest.raises(it.FitError, match="scheduler"),
    ):
        fit(desk, executor=executor, progress=lambda *_: client.cluster.close())


def test_an_unreachable_scheduler_is_named(desk, run, tmp_path, monkeypatch):
    monkeypatch.setattr(connecting, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "tcp://127.0.0.1:x", " "):
            result = fit_command(run, desk, address, tmp_path / "m.json")
            assert result.code == 2
            assert result.err.startswith(f"error: cannot reach a Dask scheduler at {address!r}")
    assert not (tmp_path / "m.json").exists()


def test_without_dask_the_extra_is_named(desk, run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = fit_command(run, desk, "tcp://127.0.0.1:0", tmp_path / "m.json")
    assert result.code == 2 and 'pip install "intertick[dask]"' in result.err
