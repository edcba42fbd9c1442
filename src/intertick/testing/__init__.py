"""The conformance suite, which every model must pass: the built-in ones, and your own."""

from intertick.testing.suite import check_model

__all__ = ["check_model"]
