"""Moved."""

from rpgcm_cvx.tables.table import DataTable as PilotTable

__all__ = ["PilotTable"]
