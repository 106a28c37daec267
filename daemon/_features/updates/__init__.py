"""Configuration over the air."""
