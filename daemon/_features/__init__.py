"""Optional parts of a robot. None imports another."""
