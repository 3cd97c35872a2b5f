"""Read tables as people save them, and write results safely. Reading needs the `files` extra."""

from seawall.io._options import OPTIONS, Option
from seawall.io._returns import read_returns
from seawall.io._table import read_table
from seawall.io._write import atomic_write, format_csv, write_csv

__all__ = [
    "OPTIONS",
    "Option",
    "atomic_write",
    "format_csv",
    "read_returns",
    "read_table",
    "write_csv",
]
