"""Counts of births by year and age, whose log rates are a sum of named normal terms.

`terms` and `events` are what a model lists, and `prior` adds them up. `laplace` finds the mode of
one series, `learning` what many series share, `sampling` exact draws, and `prediction` later years.
"""
