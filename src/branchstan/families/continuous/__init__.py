"""What the timed, hazard and movement families share: unbounded coefficients, whitened."""
