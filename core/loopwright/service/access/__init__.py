"""Who is calling, and what they may do."""

from loopwright.service.access.access import (
    ANONYMOUS,
    LOCAL,
    Access,
    Caller,
    NotAllowedError,
    NotSignedInError,
    TooManyAttemptsError,
    role_needed,
)
from loopwright.service.access.rate_limit import RateLimit

__all__ = [
    "ANONYMOUS",
    "LOCAL",
    "Access",
    "Caller",
    "NotAllowedError",
    "NotSignedInError",
    "RateLimit",
    "TooManyAttemptsError",
    "role_needed",
]
