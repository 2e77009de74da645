"""The two NUTS engines, and maximum likelihood."""
