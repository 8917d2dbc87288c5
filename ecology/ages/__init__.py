"""Populations that are structured by age, or by time in a type: their rates, life tables and cohorts."""
