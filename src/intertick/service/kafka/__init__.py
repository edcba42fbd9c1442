"""Talking to the cluster: clients, logins, topics and sending."""
