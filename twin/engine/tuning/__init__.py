"""The standing settings: what a plant sets once, reviewed weekly and moved one step at a time."""
