"""Time in a branching design: travel times, daily covariates and tag life."""
