"""The robot's side of localisation by overhead cameras."""
