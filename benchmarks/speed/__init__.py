"""What the scheduler, the journal, the backends and the pages cost in time and memory."""
