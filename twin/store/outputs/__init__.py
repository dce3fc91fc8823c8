"""Results as they leave the twin. The service and replay both write these."""
