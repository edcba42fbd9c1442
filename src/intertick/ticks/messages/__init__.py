"""Ticks as JSON messages. Decoding them does not import polars."""
