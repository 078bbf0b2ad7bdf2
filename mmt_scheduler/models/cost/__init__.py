"""What a trial costs in time and memory."""
