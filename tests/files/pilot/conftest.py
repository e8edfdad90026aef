from tests.files.pilot.cases import in_process

__all__ = ["in_process"]
