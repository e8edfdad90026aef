"""Moved."""

from rpgcm_cvx.tables.formats.cells import text_of

__all__ = ["text_of"]
