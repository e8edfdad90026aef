from tests.tables.cases import in_process

__all__ = ["in_process"]
