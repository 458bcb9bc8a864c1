"""Writing container deployments."""
