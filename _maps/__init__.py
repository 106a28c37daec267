"""Maps of every kind, and what can be worked out from a map alone."""
