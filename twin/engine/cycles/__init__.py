"""From readings of the phase to cycles, and the moments in them that matter."""
