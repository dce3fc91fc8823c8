"""What no probe measures. These modules put a cycle into the soft sensors' terms."""
