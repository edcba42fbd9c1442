"""The periodic ACD of Aknouche, Almohaimeed and Dimitrakopoulos (2022)."""

from intertick.models.pacd.model import PACD

__all__ = ["PACD"]
