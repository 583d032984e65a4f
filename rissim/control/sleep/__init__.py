"""When the station sleeps, and how deeply."""
