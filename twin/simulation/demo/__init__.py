"""A simulated plant on loopback that follows the twin's advice, and the twin following it."""
