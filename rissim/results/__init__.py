"""The log's schema, its recorder, and the folders that runs and studies are kept in."""
