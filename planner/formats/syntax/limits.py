"""What a network file may be. The largest maps of real providers take about 1 MiB."""

MAX_FILE_BYTES = 16 << 20
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000
MAX_LINKS = 500_000

TOO_DEEP = f"nested over {MAX_DEPTH} levels deep"
