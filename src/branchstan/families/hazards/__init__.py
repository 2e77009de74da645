"""Resident animals: death and emigration as competing hazards."""
