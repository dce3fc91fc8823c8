"""From what the steps gave to the record of a cycle."""
