"""How a structural simulation is cut up."""

import math

from app.operations.operation import CHUNK_SECONDS, ranges, split
from pricing.numerics.sampling import batch_sizes

# Every chunk's data is kept until the merge, so a very long run has longer chunks, not more of them.
MOST_CHUNKS = 256


def chunked_batches(paths: int, seconds: float) -> list[list[tuple[int, int]]]:
    """Return each chunk's batches, as their numbers and sizes. No batch outlasts a chunk, unless two paths do."""
    count = max(len(batch_sizes(paths)), min(math.ceil(seconds / CHUNK_SECONDS), MOST_CHUNKS, paths // 2))
    size, larger = divmod(paths, count)
    chunks = min(split(count, seconds), ranges(count, math.ceil(count / MOST_CHUNKS)), key=len)
    return [[(batch, size + (batch < larger)) for batch in chunk] for chunk in chunks]
