"""Coordinates, and graphs of nearest neighbours."""
