"""The controller seam, the registry, and the built-in controllers."""
