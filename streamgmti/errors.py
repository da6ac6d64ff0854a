"""The one exception that users are meant to see."""


class InputError(ValueError):
    """A file, setting or block that cannot be used. The message is one line: the cause and the fix."""
