"""File readers. They return plain tables and arrays, and know no scenario."""
