"""Co-simulation: a Gymnasium environment, an external controller, and a lock-step server."""
