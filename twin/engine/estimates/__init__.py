"""The N₂ soft sensor of one reactor, and the stripping advice made from it."""
