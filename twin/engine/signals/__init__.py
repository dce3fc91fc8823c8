"""From the plant's tags to validated signals in the twin's units."""
