"""The most that a file may hold. Each is far above a real export, and is refused at once."""

MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 5_000
MAX_TAGS = 50_000
MAX_WORDS = 50_000  # different words among the values that are used
MAX_FILES = 20_000
MAX_CELL_LINES = 20  # a quoted cell that runs on for longer has lost its closing quote
MAX_UNPACKED_BYTES = 50 * 10**9
MAX_PACKING_RATIO = 250  # exports reach 5 to 100; deflate's own ceiling is about 1000
RATIO_FREE_BYTES = 10 * 10**6  # below this unpacked size any ratio is harmless
MAX_WORKBOOK_BYTES = 500 * 10**6  # unpacked; a sheet is held in memory whole
MAX_WORKBOOK_CELLS = 12_000_000
MAX_SMALL_ROWS = 100_000  # for `read_small`
MAX_SMALL_CELLS = 2_000_000
