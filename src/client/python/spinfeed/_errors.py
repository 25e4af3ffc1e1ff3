"""What can go wrong."""


class AttachError(OSError):
    """A client could not attach. The message gives the cause and the remedy."""


class NoEngineError(AttachError):
    """No engine answered on the socket in time."""


class EngineEnded(EOFError):
    """Every record has been read, and no more will come. Attach again to read the next engine."""


class EngineCrashed(EngineEnded):
    """The engine was killed, or failed."""


class RecordingError(ValueError):
    """A file cannot be read as a recording at all."""


class DataLossWarning(RuntimeWarning):
    """A batch ends in an overrun, or a recording is damaged."""
