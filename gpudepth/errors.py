"""What the package raises and warns with."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the place."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run, or has failed."""


class BackendWarning(RuntimeWarning):
    """`backend="auto"` had to take a slower back end than this machine could have had."""


class MissingExtraError(ImportError):
    """A feature needs packages that a plain install leaves out."""

    def __init__(self, extra: str, package: str | None) -> None:
        super().__init__(f'this needs {package}; in a clone of gpudepth, run: pip install ".[{extra}]"')


class GraphicsError(RuntimeError):
    """There is no OpenGL, or no display. The message says what to install."""
