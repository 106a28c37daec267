"""Timing for the benchmarks."""

import math
import time


def best_of(repeats, work, *arguments, **options):
    """The least seconds of this thread's processor time that a call took, and its last result."""
    best = math.inf
    for _ in range(repeats):
        began = time.thread_time()
        result = work(*arguments, **options)
        best = min(best, time.thread_time() - began)
    return best, result
