"""Moved."""

from rpgcm_cvx.tables.opening import open_table

__all__ = ["open_table"]
