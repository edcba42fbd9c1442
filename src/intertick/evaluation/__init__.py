"""Scores, tests and the HTML report."""
