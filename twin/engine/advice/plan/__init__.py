"""The plan for the whole end of a cycle: aeration, denitrifying, stripping, waiting, feeding."""
