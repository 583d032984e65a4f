"""Who is present, and where: arrivals, routes, traces and streets."""
