"""The risk model: the distribution of the return over each horizon, in clock time."""
