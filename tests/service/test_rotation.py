"""Passwords and certificates that are replaced while a worker runs."""

import asyncio
import os
import shutil

import pytest
from confluent_kafka.admin import (
    AdminClient,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from intertick.errors import InputError, ServiceError
from intertick.service import watching
from intertick.service.kafka.connection import Cluster
from intertick.service.settings import load_settings
from tests.service.certificates import KEY_PASSWORD, PASSWORD, USER, make_certificates
from tests.service.desk import replay, split, until
from tests.service.workers import Process

pytestmark = pytest.mark.kafka


def set_password(broker, user, password):
    admin = AdminClient({"bootstrap.servers": broker.address})
    kind = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
    change = UserScramCredentialUpsertion(user, kind, password.encode())
    admin.alter_user_scram_credentials([change])[user].result()


def scram(broker, password_file, user=USER):
    login = {"mechanism": "SCRAM-SHA-512", "username": user, "password_file": password_file}
    return login | {"ca_file": broker.folder / "ca.pem"}


async def connect(cluster):
    async with cluster.session() as clients:
        return await (await cluster.admin(clients)).describe_cluster()


async def test_a_refused_password_is_reported_until_its_file_is_mended(
    hosted_desk, hosted, tmp_path, ticks, models
):
    (early, late), path = split(ticks, 2), tmp_path / "password"
    old, new = "the-first-password", "the-later-password"
    set_password(hosted, "rotated", old)
    path.write_text(old)
    login = scram(hosted, path, "rotated")
    env = {f"INTERTICK_SECURITY__{key.upper()}": str(one) for key, one in login.items()}
    async with hosted_desk() as desk:
        worker = await Process(desk, env=env, brokers=hosted.scram_address).ready()
        await desk.feed(early)
        await desk.caught_up()

        # This listener ends a login after a few seconds, so the worker soon needs a new one.
        await asyncio.to_thread(set_password, hosted, "rotated", new)
        await worker.logged("cannot log in to Kafka")
        status, reason = worker.get("/readyz")
        assert (status, worker.get("/healthz")[0]) == (503, 200)
        assert "authentication failed for user 'rotated'" in reason
        await desk.feed(late)

        path.write_text(f"{new}\n")
        await worker.ready()
        await desk.assert_published(replay(models, ticks))
        await worker.stop()
    assert "authentication failed" in worker.events("cannot log in")[0]["error"]
    assert worker.events("logged in to Kafka again")
    assert old not in worker.log() and new not in worker.log()


async def test_watch_shows_a_refused_password_until_its_file_is_mended(
    hosted_desk, hosted, tmp_path
):
    (path := tmp_path / "password").write_text(PASSWORD)
    cluster = Cluster(load_settings(brokers=hosted.scram_address, security=scram(hosted, path)))
    latest, shown = watching.Latest(), []
    async with hosted_desk() as desk:
        task = asyncio.create_task(
            watching._watch(cluster, desk.input, shown.append, latest, once=False)
        )
        await until(lambda: task.done() or shown)
        path.write_text("mistyped")
        await until(lambda: task.result() if task.done() else latest.login_failure)
        assert f"authentication failed for user '{USER}'" in latest.login_failure
        await desk.send([(b"A", b"{}")])
        path.write_text(PASSWORD)
        await until(lambda: latest.records == 1 and not latest.login_failure)
        task.cancel()
        await asyncio.wait([task])


async def test_a_password_file_that_is_being_replaced_leaves_the_last_password(hosted, tmp_path):
    path = tmp_path / "password"
    settings = load_settings(brokers=hosted.scram_address, security=scram(hosted, path))
    path.write_text("\n")
    with pytest.raises(InputError, match="the password file is empty"):
        Cluster(settings)
    path.write_text(PASSWORD)
    cluster = Cluster(settings)
    for spoil in (lambda: path.write_text(""), path.unlink):
        spoil()
        assert await connect(cluster)


async def test_a_password_from_a_pipe_is_read_once(hosted):
    reader, writer = os.pipe()
    with open(reader), open(writer, "w") as pipe:  # noqa: PTH123
        pipe.write(PASSWORD)
        pipe.close()
        security = scram(hosted, f"/dev/fd/{reader}")
        assert await connect(
            Cluster(load_settings(brokers=hosted.scram_address, security=security))
        )


async def test_tls_files_are_read_again(hosted, tmp_path):
    make_certificates(tmp_path)  # by an authority that the broker does not know
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    security = {key: tmp_path / name for key, name in files.items()}
    security["key_password"] = KEY_PASSWORD
    cluster = Cluster(load_settings(brokers=hosted.mutual_address, security=security))
    for mended, cause in [
        ("ca.pem", "its certificate is not trusted"),
        ("client.pem", "a client certificate"),
        ("client.key", "a client certificate"),  # half of a pair leaves the old pair in use
    ]:
        with pytest.raises(ServiceError, match=cause):
            await connect(cluster)
        shutil.copy(hosted.folder / mended, tmp_path)
    assert await connect(cluster)
