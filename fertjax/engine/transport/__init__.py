"""Coordinates in which a posterior is nearly a standard normal, found from its Hessians."""
