"""What bessmat raises and warns."""


class BessmatError(Exception):
    """Base class of every error that bessmat raises on purpose."""


class InputError(BessmatError, ValueError):
    """An argument or a file is not usable; the message names it."""


class InfeasibleError(BessmatError):
    """No schedule meets the limits; the message names the cause."""


class SolverError(BessmatError):
    """A solver is missing, refused the model, or stopped without a schedule."""


class BessmatWarning(UserWarning):
    """Input was accepted, but not quite as given."""
