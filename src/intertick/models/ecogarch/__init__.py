"""The ACD-ECOGARCH(1,1) model of Czado and Haug: tick-by-tick volatility with leverage."""
