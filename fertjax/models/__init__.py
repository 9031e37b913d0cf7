"""The job of fitting a user's own NumPyro model to each population of a table."""
