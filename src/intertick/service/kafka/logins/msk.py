"""Tokens for Amazon MSK's IAM access control, from Amazon's own signer."""

from collections.abc import Callable

from intertick.errors import InputError
from intertick.service.kafka.logins.tokens import NoToken, Token


def msk_signer(region: str) -> Callable[[], Token]:
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise InputError(
            "the mechanism AWS_MSK_IAM needs the \"msk\" extra: pip install 'intertick[msk]'."
        ) from None

    def sign() -> Token:
        try:
            value, expires_ms = generate_auth_token(region)
        except AttributeError:  # the signer uses the None that stands for no credentials
            raise NoToken(
                "found no AWS credentials. Give the process a role, or set AWS_PROFILE or "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            ) from None
        except Exception as error:
            # Each source of credentials has its own errors, and some quote what they read.
            kind = type(error).__name__
            raise NoToken(
                f"cannot load AWS credentials ({kind}). Try `aws sts get-caller-identity`"
            ) from None
        return Token(value, expires_ms / 1000)

    return sign
