"""FHMD and MSMD, and the Hamilton filter over independent two-state chains that they share."""
