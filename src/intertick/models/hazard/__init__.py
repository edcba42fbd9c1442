"""A discrete-time hazard model on features of the recent events, which keeps learning online."""

from intertick.models.hazard.model import Hazard

__all__ = ["Hazard"]
