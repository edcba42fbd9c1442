"""The work on one input partition: restore its state, forecast, and commit."""
