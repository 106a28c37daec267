"""What a robot shows of itself only while somebody watches."""
