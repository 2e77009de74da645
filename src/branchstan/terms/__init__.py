"""Formulas, linear predictors and priors, for every family."""
