"""QR codes that state their own pose in the map, after McCann et al., "Off the Grid"."""
