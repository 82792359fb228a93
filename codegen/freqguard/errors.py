"""The errors a user can cause or meet. Each message says what, where, and what to try."""


class FreqguardError(Exception):
    """Base of every error that freqguard raises on purpose."""


class InputError(FreqguardError, ValueError):
    """A file, argument or setting cannot be used. The command line exits with 2."""


class NoProofError(FreqguardError):
    """The input is sound, but no proof was found or one failed. The command line exits with 1."""
