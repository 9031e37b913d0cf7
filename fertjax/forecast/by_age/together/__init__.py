"""Forecasts of places within a whole.

    a place's rates = the whole's rates times exp(the place's departure)

`smoothing` estimates the places' past, `departures` carries their departures forward, and `task`
joins those to the paths of the whole.
"""
