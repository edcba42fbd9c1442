"""Innovation laws, each scaled to mean 1."""
