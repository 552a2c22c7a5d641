"""Periods, and the maps of panels."""
