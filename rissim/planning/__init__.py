"""Where to put surfaces, and whether they pay."""
