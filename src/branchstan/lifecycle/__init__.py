"""Builders of the life-cycle and adult radio-tag designs of Buchanan (2005), and of dam passage."""

from branchstan.lifecycle.dams import dam_passage
from branchstan.lifecycle.radio import adult_radio
from branchstan.lifecycle.reduction import Reduction, reduce_records
from branchstan.lifecycle.river import River
from branchstan.lifecycle.smolt import smolt_to_adult

__all__ = ["Reduction", "River", "adult_radio", "dam_passage", "reduce_records", "smolt_to_adult"]
