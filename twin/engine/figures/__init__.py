"""What a cycle shows without any model, and what is usual for the reactor."""
