"""What the timed, hazard and movement models have in common."""
