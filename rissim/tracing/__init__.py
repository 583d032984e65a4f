"""Ray-trace a site into a path map, with Sionna RT in a subprocess."""
