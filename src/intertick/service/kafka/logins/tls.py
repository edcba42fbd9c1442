"""The TLS context for brokers."""

import ssl

from intertick.errors import InputError
from intertick.service.kafka.logins.rotation import Rotating
from intertick.service.settings.security import Security


def rotating_context(security: Security) -> Rotating[ssl.SSLContext]:
    paths = (security.ca_file, security.cert_file, security.key_file)
    return Rotating(filter(None, paths), lambda: _context(security))


def _context(security: Security) -> ssl.SSLContext:
    path, cure = security.ca_file, "security.ca_file must be a PEM file"
    try:
        context = ssl.create_default_context(cafile=security.ca_file)
        if security.cert_file:
            path, cure = security.cert_file, "Check security.cert_file, key_file and key_password"
            # An empty password, unlike none, stops OpenSSL from prompting for one.
            password = security.key_password.get_secret_value() if security.key_password else ""
            context.load_cert_chain(security.cert_file, security.key_file, password)
    except OSError as error:
        raise InputError(f"{path}: cannot load for TLS: {error.strerror}. {cure}.") from None
    return context
