"""What the package raises and warns with."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the place."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run, or has failed."""


class BackendWarning(RuntimeWarning):
    """`backend="auto"` had to take a slower back end than this machine could have had."""
