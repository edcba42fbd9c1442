"""A broker with the habits of a hosted one: tokens, logins that end, and a policy for topics."""

import os
import runpy
import subprocess
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from tests.service.broker import LOCAL_KAFKA, Broker, free_ports
from tests.service.certificates import PASSWORD, USER, make_certificates

SCOPE = "kafka"
EXTENSIONS = {"logicalCluster": "lkc-1", "identityPoolId": "pool-1"}
AWS_REGION, AWS_SECRET_KEY = "eu-west-1", "made-up-secret-key"
SCRAM_LOGIN_SECONDS = 3

_LISTENERS = ("oauth", "iam", "scram", "mutual", "side")
_SECURITY = "org.apache.kafka.common.security"

# What a broker that joins the cluster needs too.
CLUSTER_PROPERTIES = {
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


class _BrokerWithPlugins(Broker):
    def start(self):
        with patch.dict(os.environ, CLASSPATH=str(self.folder)):
            super().start()


@contextmanager
def hosted_broker(folder):
    """Each listener's address is an attribute, such as `oauth_address`."""
    make_certificates(folder)
    jars = runpy.run_path(str(LOCAL_KAFKA))["jar_folder"]()
    plugins = Path(__file__).with_name("plugins").glob("*.java")
    subprocess.run(["javac", "-proc:none", "-cp", f"{jars}/*", "-d", folder, *plugins], check=True)
    port, *others = free_ports(1 + len(_LISTENERS))
    ports = dict(zip(_LISTENERS, others, strict=True))
    options = [
        *(f"--listener={name.upper()}:{one}" for name, one in ports.items()),
        f"--scram={USER}:{PASSWORD}",
        *(f"--set={key}={value}" for key, value in _properties(folder).items()),
    ]
    with _BrokerWithPlugins(folder, *options, port=port) as broker:
        for name, one in ports.items():
            setattr(broker, f"{name}_address", f"127.0.0.1:{one}")
        yield broker


def _properties(folder):
    bearer = (
        f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required "
        f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";'
    )
    properties = CLUSTER_PROPERTIES | {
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
