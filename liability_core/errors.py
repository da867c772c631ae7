"""What the mathematics refuses."""


class ModelError(ValueError):
    """A network, loss, weight or rule is outside the model, or past a stated limit.

    It is a `ValueError`, and its message names what is wrong.

    Examples
    --------
    >>> from liability_core import Network
    >>> try:
    ...     Network.from_edges([])
    ... except ModelError as error:
    ...     print(error)
    a network needs at least one edge
    """


class SourceError(ModelError):
    """A `ModelError` that belongs to one shocked source, given by its agent number."""

    def __init__(self, message: str, source: int) -> None:
        super().__init__(message, source)
        self.source = source

    def __str__(self) -> str:
        return str(self.args[0])
