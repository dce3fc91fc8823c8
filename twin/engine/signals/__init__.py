"""From the plant's tags to series of signals in the twin's units."""
