"""Secrets and certificates in files, for Kafka, a token endpoint and the schema registry alike."""

import ipaddress
import ssl
from pathlib import Path

from pydantic import SecretStr

from intertick.errors import InputError
from intertick.files import read_limited


def read_secret(path: Path, what: str) -> str:
    secret = read_limited(path, what, 1 << 20).decode(errors="replace").rstrip("\r\n")
    if not secret:
        raise InputError(f"{path}: the {what} is empty.")
    return secret


def tls_context(
    table: str,
    ca_file: Path | None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    key_password: SecretStr | None = None,
) -> ssl.SSLContext:
    """`table` is where the settings are, for the error."""
    path, cure = ca_file, f"{table}.ca_file must be a PEM file"
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            path, cure = cert_file, f"Check {table}.cert_file, key_file and key_password"
            # An empty password, unlike none, stops OpenSSL from prompting for one.
            password = key_password.get_secret_value() if key_password else ""
            context.load_cert_chain(cert_file, key_file, password)
    except OSError as error:
        raise InputError(f"{path}: cannot load for TLS: {error.strerror}. {cure}.") from None
    return context


def is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"
