"""Co-simulation: learning environments, an external controller, and a lock-step server."""
