"""A lock that a forked child never finds taken."""

import os
import threading


def fork_safe_lock() -> "threading.RLock":
    """A fork waits until no other thread holds it.

    A fork takes such locks in the reverse order of their creation, and so must all other code.
    """
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
