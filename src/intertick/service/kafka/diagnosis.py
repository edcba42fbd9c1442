"""Why a connection to a broker failed, in words that name the cure."""

import socket
import ssl

from aiokafka import errors

Address = tuple[str, int]


class Unreachable(errors.KafkaConnectionError):
    """A broker cannot be used, and the message says why."""

    def __init__(self, address: Address, cause: str) -> None:
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        super().__init__(f"cannot connect to Kafka at {host}:{address[1]}: {cause}")
        self.cause = cause

    def __str__(self) -> str:
        return self.args[0]


class LoginFailed(Unreachable):
    """The credentials are at fault, and not the network or the broker."""


def diagnose(address: Address, error: Exception, mechanism: str | None) -> Unreachable:
    if cause := _login_fault(error, mechanism):
        return LoginFailed(address, cause)
    return Unreachable(address, _network_fault(error))


def _login_fault(error: Exception, mechanism: str | None) -> str | None:
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return f"this port does not accept {mechanism}. Check security.mechanism"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check security.ca_file"
    # Under TLS 1.3 the refusal comes after the handshake, and so fails the first request.
    alert = error.__cause__ or error
    if isinstance(alert, ssl.SSLError) and _is_about_our_certificate(alert.reason or ""):
        return (
            f"it wants a client certificate that it trusts ({alert.reason}). "
            "Check security.cert_file"
        )
    return None


def _is_about_our_certificate(reason: str) -> bool:
    return "ALERT" in reason and ("CERTIFICATE" in reason or "UNKNOWN_CA" in reason)


def _network_fault(error: Exception) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is unknown. Check --brokers"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused. Check --brokers, or start one with deploy/local-kafka"
    if isinstance(error, TimeoutError):
        return "no answer in time. Check --brokers and the network"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
        return f"{error.strerror or error}. Check --brokers and the network"
    return (
        "the connection was closed during the handshake. Check that this is a Kafka port and "
        "that [security] matches it (TLS, a client certificate, SASL)"
    )
