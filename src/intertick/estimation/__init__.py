"""Training data, the optimiser, standard errors and results."""
