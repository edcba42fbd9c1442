"""File formats, each read as a table of raw cells."""
