"""User arrivals, departures and movement: random waypoint, traces and street maps."""
