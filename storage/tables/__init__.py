"""Columns of numbers and times from tables as people save them."""

from .options import ReadOptions
from .table import Table

__all__ = ["ReadOptions", "Table"]
