"""The periodic ACD of Aknouche, Almohaimeed and Dimitrakopoulos (2022)."""
