"""Slow, dense, obviously right calculations. They share no code with the package."""
