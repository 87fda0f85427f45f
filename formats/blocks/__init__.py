"""Block models, from the files that mine planning packages export."""

from formats.blocks.grid import Grid
from formats.blocks.model import BlockModel, read_blocks
from formats.blocks.source import BlockSource

__all__ = ["BlockModel", "BlockSource", "Grid", "read_blocks"]
