"""Readers of tick files and messages."""
