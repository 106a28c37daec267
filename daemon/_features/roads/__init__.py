"""Outdoor localisation on a road network, after Zhu et al. (2017)."""
