"""Every topic, its message, and who may read and write it. Nothing here imports numpy."""
