"""What the soft sensors rest on or are judged by. None of these reads a plant."""
