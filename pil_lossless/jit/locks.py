"""A lock that a forked child never finds taken."""

import os
import threading


def fork_safe_lock() -> "threading.RLock":
    """A fork waits until no other thread holds it. Locks made later are waited for first."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
