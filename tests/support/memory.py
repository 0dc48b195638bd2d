import tracemalloc


def peak_bytes(function):
    """And the result. NumPy and pandas report their arrays here; the kernel itself needs only a fixed workspace."""
    tracemalloc.start()
    try:
        result = function()
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()
