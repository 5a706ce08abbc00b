"""What the loss of a worker says about the trials that it was running."""

# One lost worker is most likely a walltime. Points that have lost this many run in a child process,
# which shows whether they are the cause.
SUSPECT_LOSSES = 2


def after_loss(losses: int, has_nanny: bool) -> int:
    """The new count. A worker without a nanny does not come back, so none is spared for a second try."""
    return losses + 1 if has_nanny else max(losses + 1, SUSPECT_LOSSES)


def too_many_losses(what_happened: str) -> RuntimeError:
    return RuntimeError(
        f"{what_happened} It may take longer than a worker lives, or more memory than a job has: raise the "
        "walltime or the memory, or give a trial_timeout. The finished trials are in this error's `result`."
    )
