"""NUTS, the optimisers, and their settings."""
