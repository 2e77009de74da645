"""Parameters, priors, effects, the NumPy likelihood, estimability and simulation."""
