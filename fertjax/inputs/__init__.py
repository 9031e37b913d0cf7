"""Schedules and series from any kind of data, birth histories included."""
