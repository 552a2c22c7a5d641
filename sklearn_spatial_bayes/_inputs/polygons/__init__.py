"""Contiguity and centres of polygons."""
