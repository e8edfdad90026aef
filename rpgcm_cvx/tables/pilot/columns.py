"""Moved."""

from rpgcm_cvx.tables.columns import Columns

__all__ = ["Columns"]
