"""What an operator sees: metrics, health checks and their HTTP routes."""
