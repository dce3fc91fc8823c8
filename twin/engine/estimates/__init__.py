"""What must be estimated. These modules put a cycle into the soft sensors' terms."""
