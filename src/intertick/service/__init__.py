"""The Kafka service and its metrics."""
