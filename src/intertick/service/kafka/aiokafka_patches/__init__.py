"""All code that replaces or reads private parts of aiokafka.

`faults` works around its bugs, and `speed` around its cost per record. Before upgrading aiokafka,
go through the list in docs/life-of-a-tick.md.
"""
