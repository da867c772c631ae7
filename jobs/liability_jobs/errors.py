"""The two ways in which a job fails."""


class InputError(Exception):
    """Bad input or usage. Nothing was published. The command line exits with 2."""


class JobError(Exception):
    """A failure that is not the input's fault. Running again resumes. Exits with 1."""


class NetworkError(InputError):
    """Bad input that belongs to one network, which `--on-error skip` can leave out."""

    def __init__(self, message: str, network: str) -> None:
        super().__init__(message, network)
        self.network = network

    def __str__(self) -> str:
        return str(self.args[0])


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(f'{purpose} needs the extra "{extra}": pip install ".[{extra}]" in a clone')
