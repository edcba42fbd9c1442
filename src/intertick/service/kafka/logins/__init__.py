"""What a new connection presents to a broker: certificates, passwords and tokens."""
