"""``rpgcm-cvx example``."""

from rpgcm_cvx.cli.common import emit


def command() -> None:
    """Print a commented study file to start from.

    It runs as it is, and shows every option.
    """
    from importlib.resources import files

    emit((files(__package__) / "example.toml").read_text(encoding="utf-8"))
