"""Survival and routing on a graph of sites, by the conditional multinomial likelihood."""
