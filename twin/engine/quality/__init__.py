"""Which values can be believed, given the phase that the reactor was in."""
