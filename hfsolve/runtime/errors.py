"""The errors that a user can cause, and mend."""


class InputError(ValueError):
    """A file, a model or an option that cannot be used; the message says why."""


class FormatError(InputError):
    """A fault at a known place in a file."""

    def __init__(self, source: str, line: int | None, cause: str) -> None:
        super().__init__(source, line, cause)
        self.source = source
        self.line = line
        self.cause = cause

    def __str__(self) -> str:
        place = self.source if self.line is None else f"{self.source}, line {self.line}"
        return f"{place}: {self.cause}"
