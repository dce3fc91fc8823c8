"""How much N₂O a cycle emitted, and how sure that is."""
