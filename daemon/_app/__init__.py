"""Builds a robot from the other packages, and runs it."""
