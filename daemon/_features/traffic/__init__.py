"""Right of way where two robots cannot pass."""
