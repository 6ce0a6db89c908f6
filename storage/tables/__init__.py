"""Columns of numbers, labels and times from tables as people save them."""

from .options import ReadOptions
from .table import Table, open_sheet

__all__ = ["ReadOptions", "Table", "open_sheet"]
