"""Moved."""

from rpgcm_cvx.tables.advice import Blank, option, quoted

__all__ = ["Blank", "option", "quoted"]
