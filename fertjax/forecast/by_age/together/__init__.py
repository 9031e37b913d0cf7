"""Forecasts of places within a whole.

    a place's rates = the whole's rates times exp(its departure) / the places' mean of that

`past` fits the model of `rates.together`, and `task` continues its departures on the whole's paths.
"""
