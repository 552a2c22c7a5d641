"""Spatial weights in every form, and their match to the rows."""
