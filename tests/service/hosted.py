"""A broker with the habits of a hosted one: tokens, logins that end, and a policy for topics."""

import os
import runpy
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from tests.service.broker import LOCAL_KAFKA, QUICK_START, Broker, free_ports
from tests.service.certificates import PASSWORD, USER, make_certificates

SCOPE = "kafka"
EXTENSIONS = {"logicalCluster": "lkc-1", "identityPoolId": "pool-1"}
AWS_REGION, AWS_SECRET_KEY = "eu-west-1", "made-up-secret-key"
SCRAM_LOGIN_SECONDS = 3

_LISTENERS = ("oauth", "iam", "scram", "mutual", "side")
_SECURITY = "org.apache.kafka.common.security"

# What a broker that joins the cluster needs too.
_CLUSTER_PROPERTIES = {
    "listener.security.protocol.map": (
        "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SIDE:PLAINTEXT,"
        "OAUTH:SASL_SSL,IAM:SASL_SSL,SCRAM:SASL_SSL,MUTUAL:SSL"
    ),
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
    "broker.session.timeout.ms": 5000,
    "broker.heartbeat.interval.ms": 500,
    "request.timeout.ms": 5000,  # how long a commit's marker waits for a frozen broker
}


class JoiningBroker(Broker):
    """Broker 2 of a running cluster, which deploy/local-kafka cannot add. It starts unawaited."""

    def __init__(self, folder, first, cluster_id, side_address):
        port, side = free_ports(2)
        super().__init__(folder, port=port)
        controller = (first.folder / "kafka" / "controller-port").read_text()
        properties = _CLUSTER_PROPERTIES | {
            "process.roles": "broker",
            "node.id": 2,
            "log.dirs": folder / "topics",
            "log.cleaner.enable": "false",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": f"127.0.0.1:{controller}",
            "listeners": f"PLAINTEXT://{self.address},SIDE://127.0.0.1:{side}",
            "advertised.listeners": f"PLAINTEXT://{self.address},SIDE://{side_address}",
        }
        lines = (f"{key}={value}\n" for key, value in properties.items())
        (folder / "server.properties").write_text("".join(lines))
        (folder / "topics").mkdir()
        identity = f"version=1\nnode.id=2\ncluster.id={cluster_id}\n"
        (folder / "topics" / "meta.properties").write_text(identity)

    def start(self):
        java = ["java", "-Xmx400m", *QUICK_START.split(), "-cp", _kafka_jars()]
        self._process = subprocess.Popen(
            [*java, "kafka.Kafka", self.folder / "server.properties"], start_new_session=True
        )


def _kafka_jars():
    return f"{runpy.run_path(str(LOCAL_KAFKA))['jar_folder']()}/*"


@contextmanager
def hosted_broker(folder):
    """Each listener's address is an attribute, such as `oauth_address`."""
    make_certificates(folder)
    plugins = Path(__file__).with_name("plugins").glob("*.java")
    subprocess.run(
        ["javac", "-proc:none", "-cp", _kafka_jars(), "-d", folder, *plugins], check=True
    )
    port, *others = free_ports(1 + len(_LISTENERS))
    ports = dict(zip(_LISTENERS, others, strict=True))
    options = [
        *(f"--listener={name.upper()}:{one}" for name, one in ports.items()),
        f"--scram={USER}:{PASSWORD}",
        *(f"--set={key}={value}" for key, value in _properties(folder).items()),
    ]
    with ExitStack() as stack:
        with patch.dict(os.environ, CLASSPATH=str(folder)):
            broker = stack.enter_context(Broker(folder, *options, port=port))
        for name, one in ports.items():
            setattr(broker, f"{name}_address", f"127.0.0.1:{one}")
        yield broker


def _properties(folder):
    bearer = (
        f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required "
        f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";'
    )
    properties = _CLUSTER_PROPERTIES | {
        "create.topic.policy.class.name": "HostedPolicy",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "connections.max.reauth.ms": 3_600_000,  # so a login ends with its token
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.scram.scram-sha-512.connections.max.reauth.ms": SCRAM_LOGIN_SECONDS * 1000,
        "listener.name.scram.scram-sha-512.sasl.jaas.config": (
            f"{_SECURITY}.scram.ScramLoginModule required;"
        ),
    }
    for name, validator in (("oauth", "ClusterValidator"), ("iam", "SignedUrlValidator")):
        properties |= {
            f"listener.name.{name}.sasl.enabled.mechanisms": "OAUTHBEARER",
            f"listener.name.{name}.oauthbearer.sasl.jaas.config": bearer,
            f"listener.name.{name}.oauthbearer.sasl.server.callback.handler.class": validator,
        }
    return properties
