"""What is noted of the fish, and the warnings that follow from it."""
