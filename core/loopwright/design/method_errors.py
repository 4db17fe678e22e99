"""What goes wrong in a plugin's tuning method, told under the method's name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from loopwright.errors import LoopwrightError
from loopwright.sdk.tuning import NotApplicableError, Structure


@contextmanager
def blamed_on(method: str) -> Iterator[None]:
    """A plugin's fault should not end a comparison, nor show a traceback."""
    try:
        yield
    except LoopwrightError as error:
        error.args = (f"{method}: {error}",)
        raise
    except Exception as error:
        raise LoopwrightError(
            f"{method} failed on this model ({error!r}). Try another method."
        ) from error


def check_structure(wanted: Structure, offered: Sequence[Structure]) -> None:
    if wanted not in offered:
        raise NotApplicableError(
            f"it has no {wanted.upper()} design. Use --controller {' or '.join(offered)}."
        )
