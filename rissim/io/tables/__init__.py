"""Read CSV and Parquet tables as people save them, including their dates and times."""

from rissim.io.tables.opening import open_table
from rissim.io.tables.table import Table, plain_number

__all__ = ["Table", "open_table", "plain_number"]
