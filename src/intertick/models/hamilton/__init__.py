"""The Hamilton filter over independent two-state chains, which FHMD and MSMD share."""
