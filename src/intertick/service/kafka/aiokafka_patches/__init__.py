"""All code that replaces or reads private parts of aiokafka.

`faults` works around its bugs, `routing` around its choice of brokers, `sessions` around logins
that end, and `speed` around its cost per record. Before upgrading aiokafka, go through the list in
docs/life-of-a-tick.md.
"""
