"""A discrete-time hazard model on features of the recent events, which keeps learning online."""
