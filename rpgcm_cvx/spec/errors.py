"""The errors and the warning that the package raises."""


class RpgcmError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RpgcmError, ValueError):
    """Bad input. ``field`` names what is wrong, and ``problem`` gives the cause and the remedy."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        #: A ``Message`` where the remedy names settings, so that a front end can word them.
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class IdentifiabilityError(InputError):
    """No design of this study can estimate what the criterion asks for."""


class InfeasibleError(InputError):
    """The constraints cannot all hold, or the weights given break them."""


class ProofError(RpgcmError, ValueError):
    """A saved result does not stand up to the check. The message says why."""


class RpgcmWarning(UserWarning):
    """The answer stands, but something about it deserves a look."""
