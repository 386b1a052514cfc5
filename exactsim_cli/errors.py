"""The ways in which exactsim says no. Each carries its exit status."""


class ExactsimError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 3


class InputError(ExactsimError):
    """A config, flag or model that is refused before anything is simulated."""

    exit_status = 2


class RunError(ExactsimError):
    """A run that started and cannot give a right answer."""


class ResumableError(RunError):
    """A run that was stopped from outside, by a full disk or a lost cluster. What it had done is kept."""
