"""Survival and routing of tagged animals: from a study diagram to a Stan posterior."""
