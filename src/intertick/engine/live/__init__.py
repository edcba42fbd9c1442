"""What runs on every tick. docs/life-of-a-tick.md follows one through these modules."""
