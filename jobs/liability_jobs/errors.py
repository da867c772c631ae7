"""The two ways in which a job fails."""


class InputError(Exception):
    """Bad input or usage. Nothing was published. The command line exits with 2."""


class JobError(Exception):
    """A failure that is not the input's fault. Running again resumes. The exit code is 1."""


class StorageError(JobError):
    """Remote storage failed, which says nothing about the files in it."""


class BusyError(JobError):
    """Another run holds the output folder."""


class InputChangedError(JobError):
    """An input changed during the run, so its work matches no fingerprint and must not be kept."""


class NetworkError(InputError):
    """Bad input that belongs to some networks, which `--on-error skip` can leave out."""

    def __init__(self, reasons: dict[str, str]) -> None:
        super().__init__(reasons)
        self.reasons = reasons


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(f'{purpose} needs the extra "{extra}": pip install ".[{extra}]" in a clone')
