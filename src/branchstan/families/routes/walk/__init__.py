"""Models in which a record does not tell all that matters: history, death and unseen states."""
