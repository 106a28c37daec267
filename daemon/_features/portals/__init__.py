"""Maps on demand, and portal tags between them (Limosani et al., 2016)."""
