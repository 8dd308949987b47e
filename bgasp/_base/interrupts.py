"""Ctrl-C, and any other exception of a signal's handler, in code that others compile with Numba.

A handler waits until Python next runs. Numba runs some Python to hand back each array, and inside
a tuple it ignores the failure of that. Python then raises a SystemError from the real exception.
"""


def unmasked(error: BaseException) -> BaseException:
    """Return the exception that such a SystemError stands for, or else the error itself."""
    link: BaseException | None = error
    seen = set()
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        if isinstance(link, SystemError) and not isinstance(link.__cause__, SystemError | None):
            return link.__cause__
        # PyTensor raises a copy of the error, which has the first as its context.
        link = link.__cause__ or link.__context__
    return error
