"""Everything that is simulated: the virtual plant, the demo and the experiments."""
