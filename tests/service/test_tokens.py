"""OAUTHBEARER and Amazon MSK's IAM, against a broker that ends a login when its token expires."""

import asyncio
import os
import sys
import time

import pytest

from intertick.errors import InputError, ServiceError
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.logins import tokens as tokens_module
from intertick.service.kafka.logins.login import Login
from intertick.service.kafka.logins.token_endpoint import TokenEndpoint
from intertick.service.kafka.logins.tokens import NoToken, Tokens
from intertick.service.settings import load_settings
from intertick.service.settings.security import OAuth
from tests.service.broker import free_ports
from tests.service.desk import replay, until
from tests.service.hosted import AWS_REGION, AWS_SECRET_KEY, EXTENSIONS, SCOPE
from tests.service.token_server import CLIENT_ID, CLIENT_SECRET, token_server, unsigned_jwt
from tests.service.workers import Process, serving


@pytest.fixture
def endpoint():
    with token_server() as server:
        yield server


def client(endpoint, **changes):
    keys = {"token_url": endpoint.url, "client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}
    return keys | {"scope": SCOPE} | changes


def bearer(hosted, oauth, **settings):
    security = {"mechanism": "OAUTHBEARER", "ca_file": hosted.folder / "ca.pem"}
    security["oauth"] = {"extensions": EXTENSIONS} | oauth
    return {"brokers": hosted.oauth_address, "security": security} | settings


async def connect(cluster):
    async with cluster.session() as clients:
        return await (await cluster.admin(clients)).describe_cluster()


async def refusal(settings):
    with pytest.raises(ServiceError) as refused:
        await connect(Cluster(load_settings(**settings)))
    return str(refused.value)


@pytest.mark.kafka
async def test_a_worker_outlives_its_tokens_without_a_lost_connection(
    hosted_desk, hosted, tmp_path, ticks, models
):
    (tmp_path / "secret").write_text(f"{CLIENT_SECRET}\n")
    with token_server(hosted.folder / "keystore.pem") as endpoint:
        endpoint.life = 4
        (tmp_path / "service.toml").write_text(f"""
            [security]
            mechanism = "OAUTHBEARER"
            ca_file = "{hosted.folder}/ca.pem"
            [security.oauth]
            token_url = "{endpoint.url}"
            ca_file = "{hosted.folder}/ca.pem"
            client_id = "{CLIENT_ID}"
            client_secret_file = "{tmp_path}/secret"
            scope = "{SCOPE}"
            audience = "brokers"
            extensions = {{ logicalCluster = "lkc-1", identityPoolId = "pool-1" }}
        """)
        async with hosted_desk() as desk:
            flags = "-c", tmp_path / "service.toml"
            env = {"INTERTICK_MONITORING__LOG_LEVEL": "debug"}
            worker = await Process(desk, *flags, env=env, brokers=hosted.oauth_address).ready()
            before = len(worker.log())
            await desk.trickle(ticks, 3 * endpoint.life)
            await desk.assert_published(replay(models, ticks))
            assert worker.metric("intertick_failures_total") == 0
            assert worker.metric("intertick_rebalances_total") == 1
            # aiokafka logs each request that a broker meets by closing the connection.
            assert " closed" not in worker.log()[before:]
            assert len(endpoint.issued) >= 4
            await worker.stop()
    assert endpoint.requests[0]["audience"] == "brokers"
    for secret in (CLIENT_SECRET, *endpoint.issued):
        assert secret not in worker.log()


@pytest.mark.kafka
async def test_an_endpoint_that_is_down_is_a_warning_and_then_an_outage(
    hosted_desk, hosted, endpoint, ticks, models, logged
):
    endpoint.life = 3
    async with hosted_desk() as desk, serving(desk, **bearer(hosted, client(endpoint))) as service:
        why_not_ready = service.service.health.why_not_ready
        endpoint.forced = 503, {}
        await service.until(lambda: "cannot log in" in (why_not_ready() or ""))
        assert "answered HTTP 503" in why_not_ready()
        assert "answered HTTP 503" in logged("cannot renew the credentials")[0]["error"]
        await desk.feed(ticks)
        endpoint.life, endpoint.forced = 3600, None
        await service.until(lambda: why_not_ready() is None)
        await desk.assert_published(replay(models, ticks))


async def test_a_refusal_says_why_there_is_no_newer_token(endpoint):
    endpoint.life = 2
    security = {"mechanism": "OAUTHBEARER", "oauth": client(endpoint)}
    login = Login(load_settings(security=security).security, 15)
    options = await login.options()
    endpoint.forced = 503, {}
    await until(lambda: login.renew_if_due() or login.problem())
    assert "answered HTTP 503" in login.refused(options, "invalid_token")


@pytest.mark.kafka
async def test_a_token_file_is_read_for_each_connection(hosted, tmp_path):
    path = tmp_path / "token"
    settings = load_settings(**bearer(hosted, {"token_file": path}))
    path.write_text('{"access_token": "hidden"}')
    with pytest.raises(InputError, match=r"must hold one bearer token and nothing else\.$"):
        Cluster(settings)
    path.write_text(expired := unsigned_jwt(-60))
    cluster = Cluster(settings)
    with pytest.raises(ServiceError, match=r"authentication failed.*has expired") as refused:
        await connect(cluster)
    assert expired not in str(refused.value)
    path.write_text(f"{unsigned_jwt(600)}\n")
    assert await connect(cluster)


@pytest.mark.kafka
async def test_a_refused_token_names_the_cause_and_no_secret(hosted, endpoint):
    with token_server(hosted.folder / "keystore.pem") as untrusted:
        for oauth, cause in [
            (client(endpoint, scope="mail"), "authentication failed.*insufficient_scope"),
            (client(endpoint, extensions={}), "authentication failed.*logicalCluster"),
            (client(endpoint, client_secret="mistyped"), r"HTTP 401 \(invalid_client\)"),
            (client(untrusted), "not trusted.*security.oauth.ca_file"),
        ]:
            with pytest.raises(ServiceError, match=cause) as refused:
                await connect(Cluster(load_settings(**bearer(hosted, oauth))))
            for secret in ("mistyped", CLIENT_SECRET, *endpoint.issued):
                assert secret not in str(refused.value)


@pytest.mark.kafka
async def test_a_token_is_shared_until_a_broker_refuses_it(hosted, endpoint, monkeypatch):
    monkeypatch.setattr(tokens_module, "_LONGEST_PAUSE", 0.0)
    endpoint.forced = 200, {"access_token": unsigned_jwt(3600, "withdrawn")}
    cluster = Cluster(load_settings(**bearer(hosted, client(endpoint))))
    with pytest.raises(ServiceError, match="authentication failed"):
        await connect(cluster)
    endpoint.forced = None
    renewing = asyncio.create_task(cluster.watch_login())
    await until(lambda: endpoint.issued and cluster._dialer.login_failure is None)
    renewing.cancel()
    asked = len(endpoint.requests)
    for _ in range(3):
        assert await connect(cluster)
    assert len(endpoint.requests) == asked


@pytest.mark.parametrize("tells_life", [True, False])
async def test_a_token_is_renewed_halfway_and_kept_while_the_endpoint_fails(
    endpoint, monkeypatch, tells_life
):
    """Without `expires_in`, the JWT's `exp` gives the life."""
    endpoint.tells_life, ahead, real = tells_life, [0], time.time
    monkeypatch.setattr(time, "time", lambda: real() + ahead[0])
    tokens = Tokens(TokenEndpoint(OAuth(**client(endpoint)), 600).fetch, 600)
    first, *others = await asyncio.gather(*(tokens.current() for _ in range(5)))
    ahead[0] = 0.45 * endpoint.life
    assert {await tokens.current(), *others} == {first}
    assert endpoint.issued == [first]

    endpoint.awake.clear()  # a call that waited for the endpoint would now hang
    endpoint.forced, ahead[0] = (500, {}), 0.55 * endpoint.life
    assert await tokens.current() == first
    await until(lambda: len(endpoint.requests) == 2)
    endpoint.awake.set()
    await until(lambda: tokens.problem)
    ahead[0] = 1.01 * endpoint.life
    with pytest.raises(NoToken, match="HTTP 500"):
        await tokens.current()
    endpoint.forced, ahead[0] = None, 1.1 * endpoint.life
    assert await tokens.current() == endpoint.issued[1]
    assert tokens.problem is None


def test_the_client_secret_file_is_read_for_each_token(endpoint, tmp_path):
    (path := tmp_path / "secret").write_text(CLIENT_SECRET)
    oauth = OAuth(**client(endpoint, client_secret=None, client_secret_file=path))
    source, endpoint.secret = TokenEndpoint(oauth, 60), "rotated"
    with pytest.raises(NoToken, match="invalid_client"):
        source.fetch()
    path.write_text("rotated")
    assert source.fetch().value == endpoint.issued[0]


@pytest.mark.parametrize(
    ("answer", "life"),
    [
        ({"access_token": "opaque", "expires_in": "600"}, 600),
        ({"access_token": "opaque", "expires_in": "soon"}, float("inf")),
        ({"access_token": "a.W10.c"}, float("inf")),
        ({"access_token": 600, "expires_in": 86_400}, 600),
        ({"access_token": -600, "expires_in": 600}, 600),  # this machine's clock is ahead
    ],
)
def test_a_tokens_life(endpoint, answer, life):
    if isinstance(claimed := answer["access_token"], int):
        answer = answer | {"access_token": unsigned_jwt(claimed)}
    endpoint.forced = 200, answer
    token = TokenEndpoint(OAuth(**client(endpoint)), 60).fetch()
    assert token.expires - time.time() == pytest.approx(life, abs=60)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((200, b"<html>hidden</html>"), "no usable access_token"),
        ((200, {"access_token": "hidden\x01key=value"}), "no usable access_token"),
        ((302, {}), "HTTP 302. Check security.oauth's token_url"),
        ((400, {"error": "the secret is hidden"}), r"HTTP 400\. Check"),
    ],
)
def test_a_bad_answer_is_named_but_neither_quoted_nor_followed(endpoint, answer, cause):
    endpoint.forced = answer
    with pytest.raises(NoToken, match=cause) as refused:
        TokenEndpoint(OAuth(**client(endpoint)), 60).fetch()
    assert "hidden" not in str(refused.value)
    assert len(endpoint.requests) == 1


def test_an_endpoint_that_is_closed_or_silent_is_named(endpoint):
    closed = client(endpoint, token_url=f"http://127.0.0.1:{free_ports(1)[0]}/token")
    endpoint.awake.clear()
    for oauth, cause in [(closed, "Connection refused"), (client(endpoint), "no answer in time")]:
        with pytest.raises(NoToken, match=f"the token endpoint at 127.0.0.1.*{cause}"):
            TokenEndpoint(OAuth(**oauth), 0.2).fetch()


@pytest.fixture
def iam(monkeypatch, tmp_path):
    """Made-up static credentials, and no other source that the signer could try."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEYID")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", AWS_SECRET_KEY)
    return {"mechanism": "AWS_MSK_IAM", "aws_region": AWS_REGION}


@pytest.mark.kafka
async def test_msk_iam_signs_with_the_processs_credentials(
    hosted_desk, hosted, iam, ticks, models, monkeypatch
):
    security = iam | {"ca_file": hosted.folder / "ca.pem"}
    settings = {"brokers": hosted.iam_address, "security": security}
    async with hosted_desk() as desk, serving(desk, **settings):
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))

    elsewhere = settings | {"security": security | {"aws_region": "us-east-2"}}
    assert "Check security.aws_region" in await refusal(elsewhere)
    assert "certificate is not trusted" in await refusal(settings | {"security": iam})
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "PartialCredentialsError" in await refusal(settings)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "found no AWS credentials" in await refusal(settings)


def test_a_missing_extra_is_named(iam, monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(InputError, match=r"pip install 'intertick\[msk\]'"):
        Cluster(load_settings(brokers="127.0.0.1:9092", security=iam))


def oauth_with(**keys):
    return {"mechanism": "OAUTHBEARER", "oauth": keys}


@pytest.mark.parametrize(
    ("security", "cause"),
    [
        (oauth_with(), "needs oauth.token_url or oauth.token_file"),
        (oauth_with(token_url="https://login.example/t"), "need token_url, client_id, and"),
        (oauth_with(token_url="http://login.example/t"), "use https"),
        (oauth_with(token_url="http://127.0.0.1.example/t"), "use https"),
        (oauth_with(token_url="https://desk:hidden@login.example/t"), "not in the URL"),
        (oauth_with(token_url="login.example/t"), "write a URL"),
        (oauth_with(token_url="https://login.example:port/t"), "write a URL"),
        (oauth_with(token_file="t", client_secret="hidden"), "token_file goes with no other"),
        (oauth_with(token_file="t", extensions={"logical_cluster": "a"}), "a name is letters"),
        (oauth_with(token_file="t", extensions={"pool": "a\x01b"}), "printable ASCII"),
        (oauth_with(token_file="t") | {"password": "hidden"}, "takes no username or password"),
        ({"oauth": {"token_file": "t"}}, 'needs mechanism = "OAUTHBEARER"'),
        ({"mechanism": "AWS_MSK_IAM"}, "and aws_region need each other"),
        ({"mechanism": "AWS_MSK_IAM", "aws_region": "Ireland"}, "not a region"),
        ({"mechanism": "AWS_MSK_IAM", "aws_region": "eu-west-1", "tls": False}, "needs TLS"),
    ],
)
def test_a_wrong_setting_is_named(security, cause):
    with pytest.raises(InputError, match=cause) as refused:
        load_settings(security=security)
    assert "hidden" not in str(refused.value)


def test_variables_keep_a_secret_as_typed_and_the_case_of_extensions(endpoint, monkeypatch):
    monkeypatch.setenv("INTERTICK_SECURITY__OAUTH__CLIENT_SECRET", "123456")
    monkeypatch.setenv("INTERTICK_SECURITY__OAUTH__EXTENSIONS", '{"logicalCluster": "lkc-1"}')
    settings = load_settings(security=oauth_with(token_url=endpoint.url, client_id="desk"))
    assert settings.security.oauth.client_secret.get_secret_value() == "123456"
    assert settings.security.oauth.extensions == {"logicalCluster": "lkc-1"}
    assert "123456" not in repr(settings)
