"""Whether the twin was right: what it said, as it was issued, against what came."""
