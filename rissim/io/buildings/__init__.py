"""Read buildings' footprints and heights, from GeoJSON and OpenStreetMap files."""
