"""A throwaway certificate authority, and the broker options that use it."""

import subprocess

USER, PASSWORD = "desk", "correct-horse-battery"
# The one user who has only the rights that a test grants.
CLERK = "clerk"
KEY_PASSWORD = "staple-for-the-key"


def make_certificates(folder):
    def openssl(*arguments):
        subprocess.run(["openssl", *arguments], cwd=folder, check=True, capture_output=True)

    def issue(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        subject = ["-subj", f"/CN={name}", "-days", "2", "-out", f"{name}.pem"]
        openssl("req", "-x509", *key, *subject, *options)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("ca", "-nodes", "-addext", "keyUsage=critical,keyCertSign")
    issue("broker", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
    both = (folder / "broker.key").read_text() + (folder / "broker.pem").read_text()
    (folder / "keystore.pem").write_text(both)


def secure_listeners(folder, sasl_port, mutual_port):
    login = "org.apache.kafka.common.security"
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:CN=client;User:{USER}",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{login}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        ),
        **{
            f"listener.name.sasl_ssl.scram-sha-{bits}.sasl.jaas.config": (
                f"{login}.scram.ScramLoginModule required;"
            )
            for bits in (256, 512)
        },
    }
    return [
        f"--listener=SASL_SSL:{sasl_port}",
        f"--listener=SSL:{mutual_port}",
        *(f"--scram={user}:{PASSWORD}" for user in (USER, CLERK)),
        *(f"--set={key}={value}" for key, value in properties.items()),
    ]
