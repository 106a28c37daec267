"""Recording what the robot senses as MCAP, and reading it back."""
