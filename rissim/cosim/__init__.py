"""Other tools driving the one engine: Gymnasium, an external controller, a lock-step server."""
