"""Robots that ride behind one another, after Ravankar et al. (2018), and right of way."""
