"""One BLAS thread for small matrices.

The wheels of numpy, scipy and slycot each bring a thread pool. On small matrices the idle threads
of one pool spin while another works, which makes a mixed computation several times slower.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

#: From about this many states on, single calls last long enough for the pools not to matter.
THREADED_STATES = 600

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def blas_threads_for(states: int) -> Iterator[None]:
    """Limit BLAS to one thread while a small model is worked on; the last user to leave restores it."""
    global _users
    if states >= THREADED_STATES:
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
