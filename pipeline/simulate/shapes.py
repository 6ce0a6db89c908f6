"""The shapes of a study's blocks and chunks."""

import math

from ...errors import NestriskError
from ...models.contract import Model
from ...storage.grid import Grid

# A user's model may be slow, so a study has at least this many blocks if it has the scenarios.
_LEAST_BLOCKS = 64
# A long sweep has work enough to share out, so its points are not cut into more than it takes.
_ENOUGH_BLOCKS = 1024
# A sweep of more points than this is long.
_FEW_POINTS = 64
_MOST_IN_A_BLOCK = 1 << 30
# Default blocks of less than a quarter of this many values are packed into chunks of about that.
_IN_A_CHUNK = 1 << 13
# The most numbers of array outputs in a default block. One of their chunks holds a few steps, so
# that an analysis can read those alone: about this many numbers, and no more steps than this.
_MOST_OF_ARRAYS, _OF_STEPS_IN_A_CHUNK, _MOST_STEPS_IN_A_CHUNK = 1 << 21, 1 << 17, 16


def default_block(
    model: Model,
    scenarios: int,
    replications: int,
    points: int | None = None,
    grows: bool = False,
    steps: int = 0,
) -> tuple[int, int]:
    """Blocks large enough to hide their overhead, and small enough to share out and to lose.

    `points` is the size of the sweep, for a study whose blocks are each a task. One that `grows`
    does so by whole blocks, which must then stay a small part of each point. `steps` is the total
    length of the array outputs.
    """
    rows, width = _usual_block(model, scenarios, replications, 1 if grows else points or 1, steps)
    if points and model.user_defined and not model.scalar:
        rows = min(rows, max(scenarios * points // _LEAST_BLOCKS, 1))
    return rows, width


def _usual_block(
    model: Model, scenarios: int, replications: int, points: int, steps: int
) -> tuple[int, int]:
    total = scenarios * replications
    if model.scalar:
        values = min(max(total // 2048, min(16, max(total // 8, 1))), 256)
    else:
        share = min(max(total // 16, total * points // _ENOUGH_BLOCKS), 2 * total)
        # A chunk is padded to its block, which leaves a small study room to grow.
        least = min(max((1 << 20) // points, 1 << 11), 1 << 14)
        values = min(
            max(share, least), model.block_values, _room(steps) if steps else _MOST_IN_A_BLOCK
        )
    values = 1 << int(math.log2(values))
    # The compiled queue runs 64 scenarios side by side, so a block should have that many.
    widest = values if model.user_defined else max(values // min(64, scenarios), 1 << 12)
    width = -(-replications // -(-replications // widest))
    rows = max(values // width, 1)
    # Rounding down would give every point of a long sweep a second, tiny block.
    is_a_point = points > _FEW_POINTS and rows >= scenarios
    return (rows if rows <= 64 or is_a_point else rows // 64 * 64), width


def _room(steps: int) -> int:
    return max(_MOST_OF_ARRAYS // max(steps, 1), 1)


def fitted_block(
    asked: tuple[int, int], scenarios: int, replications: int, steps: int = 0
) -> tuple[int, int]:
    """The shape that was asked for, cut to the study only where a chunk would be huge."""
    (rows, columns), each = asked, max(steps, 1)
    if replications == 1 or (columns > replications and rows * columns * each > 1 << 24):
        columns = replications
    if rows > scenarios and rows * columns * each > 1 << 24:
        rows = scenarios
    if rows * columns * each > _MOST_IN_A_BLOCK:
        raise NestriskError(
            f"A block of {rows:,} by {columns:,} would take "
            f"{8 * rows * columns * each / 1e9:,.0f} GB for each output. Lower block to about a "
            "million values, or remove it."
        )
    return rows, columns


def steps_in_a_chunk(grid: Grid, length: int) -> int:
    return min(
        max(_OF_STEPS_IN_A_CHUNK // math.prod(grid.chunks), 1), _MOST_STEPS_IN_A_CHUNK, length
    )


def default_pack(grid: Grid, steps: int = 0) -> tuple[int, ...]:
    """How many blocks make a chunk, down and across, or nothing if one does."""
    wanted = min(_IN_A_CHUNK, _room(steps)) // math.prod(grid.chunks)
    if wanted < 4 or math.prod(grid.counts[-2:]) < 4:
        return ()
    down = -(-grid.counts[-2] // -(-grid.counts[-2] // wanted))
    across = -(-grid.counts[-1] // -(-grid.counts[-1] // (wanted // down)))
    return down, across


def default_separator(grid: Grid) -> str:
    """A long sweep's chunks share a folder, as making folders for each point doubles its cost."""
    return "." if math.prod(grid.shape[:-2]) > _FEW_POINTS else "/"
