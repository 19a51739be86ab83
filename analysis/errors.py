"""The errors that are meant for a user. Each holds one line, and pickles, so it can leave a worker."""


class BeatlakeError(Exception):
    """Something the user can mend. The message names the thing, the cause and the remedy."""


class RecordError(BeatlakeError):
    """One record cannot be read, and trying again will not help. The other records go on."""


class TransientError(BeatlakeError):
    """A fault that may pass, such as a busy server or a broken connection."""


class NotApplicableError(BeatlakeError):
    """A method is not defined for this signal or sampling rate. The record does not fail."""


def require_kind(method: str, kind: str, kinds: tuple[str, ...]) -> None:
    """Raise `NotApplicableError` unless `kind` is one of the kinds of signal that the method is for."""
    if kind not in kinds:
        raise NotApplicableError(f"{method} is for {' and '.join(kinds)}, not {kind}")


def require_rate(method: str, kind: str, fs_hz: float, lowest_hz: float) -> None:
    """Raise `NotApplicableError` if a signal is sampled more slowly than the method needs."""
    if fs_hz < lowest_hz:
        raise NotApplicableError(f"{method} needs {kind} at {lowest_hz:g} Hz or more, not {fs_hz:g} Hz")
