"""The gate that every table passes."""
