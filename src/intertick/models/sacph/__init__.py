"""The semiparametric autoregressive conditional proportional hazard model."""

from intertick.models.sacph.model import SACPH

__all__ = ["SACPH"]
