"""Waiting for conditions, so that no test depends on the machine's speed."""

import time

# Only a failure waits this long. The longest wait takes some 10 s on two busy cores.
DEADLINE = 60


def wait_for(condition, what="a condition", timeout=DEADLINE):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
