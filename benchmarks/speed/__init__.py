"""What decisions cost, in CPU time on one thread."""
