"""The ACD-ECOGARCH(1,1) model of Czado and Haug: tick-by-tick volatility with leverage."""

from intertick.models.ecogarch.model import ECOGARCH

__all__ = ["ECOGARCH"]
