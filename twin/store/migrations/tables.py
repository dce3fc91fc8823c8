"""The tables of each format. A released step is never edited: a change is a further step."""

_FORMAT_1 = (
    "CREATE TABLE revisions (topic TEXT PRIMARY KEY, revision INTEGER NOT NULL)",
    "CREATE TABLE documents (name TEXT PRIMARY KEY, packed BLOB NOT NULL)",
    """CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT, received_s REAL NOT NULL, source TEXT NOT NULL,
        supply TEXT NOT NULL, samples INTEGER NOT NULL, packed BLOB NOT NULL)""",
    """CREATE TABLE cycles (
        reactor TEXT NOT NULL, start_s REAL NOT NULL, fields TEXT NOT NULL,
        PRIMARY KEY (reactor, start_s))""",
    "CREATE INDEX cycles_by_time ON cycles (start_s)",
    """CREATE TABLE details (
        reactor TEXT NOT NULL, start_s REAL NOT NULL, packed BLOB NOT NULL,
        PRIMARY KEY (reactor, start_s))""",
    """CREATE TABLE advice (
        reactor TEXT NOT NULL, subject TEXT NOT NULL, issued_s REAL NOT NULL,
        cycle_start_s REAL NOT NULL, final INTEGER NOT NULL, fields TEXT NOT NULL,
        PRIMARY KEY (reactor, subject, issued_s))""",
    "CREATE INDEX advice_by_cycle ON advice (reactor, cycle_start_s)",
    "CREATE TABLE snapshots (reactor TEXT PRIMARY KEY, packed BLOB NOT NULL)",
    """CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, points INTEGER NOT NULL, packed BLOB NOT NULL)""",
    """CREATE TABLE refused (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time_s REAL NOT NULL, line TEXT NOT NULL,
        reason TEXT NOT NULL)""",
    """CREATE TABLE gaps (
        source TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL, reason TEXT NOT NULL,
        PRIMARY KEY (source, start_s))""",
    """CREATE TABLE lab (
        reactor TEXT NOT NULL, sampled_s REAL NOT NULL, fields TEXT NOT NULL,
        PRIMARY KEY (reactor, sampled_s))""",
    """CREATE TABLE requests (
        id INTEGER PRIMARY KEY AUTOINCREMENT, action TEXT NOT NULL, reactor TEXT NOT NULL)""",
    "CREATE TABLE alarms (key TEXT PRIMARY KEY, fields TEXT NOT NULL)",
    """CREATE TABLE audit (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time_s REAL NOT NULL, who TEXT NOT NULL,
        action TEXT NOT NULL, reactor TEXT, details TEXT NOT NULL)""",
)

_FORMAT_2 = (
    # Each reactor's last day, from which it is worked out again when samples come late.
    """CREATE TABLE savepoints (
        reactor TEXT NOT NULL, time_s REAL NOT NULL, packed BLOB NOT NULL,
        PRIMARY KEY (reactor, time_s))""",
    """CREATE TABLE recent (
        id INTEGER PRIMARY KEY AUTOINCREMENT, reactor TEXT NOT NULL, last_s REAL NOT NULL,
        packed BLOB NOT NULL)""",
    "CREATE INDEX recent_by_time ON recent (reactor, last_s)",
    """CREATE TABLE findings (
        reactor TEXT NOT NULL, kind TEXT NOT NULL, time_s REAL NOT NULL, fields TEXT NOT NULL,
        PRIMARY KEY (reactor, kind, time_s))""",
    # A checkpoint of format 1 does not say under which configuration it was learned.
    "INSERT INTO documents SELECT 'format_1_config', packed FROM documents WHERE name = 'config'",
)

_FORMAT_3 = (
    # The journal loses its column `supply`, and says which times a row holds. Its numbering goes
    # on, even if it is empty.
    "ALTER TABLE journal RENAME TO old_journal",
    """CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT, received_s REAL NOT NULL, source TEXT NOT NULL,
        samples INTEGER NOT NULL, first_s REAL, last_s REAL, packed BLOB NOT NULL)""",
    "UPDATE sqlite_sequence SET name = 'journal' WHERE name = 'old_journal'",
    "INSERT INTO journal SELECT id, received_s, source, samples, NULL, NULL, packed "
    "FROM old_journal",
    "DROP TABLE old_journal",
    # Each document as it was before its last change, and the rows that failed their checksum.
    "CREATE TABLE spares (name TEXT PRIMARY KEY, packed BLOB NOT NULL)",
    """CREATE TABLE damaged (
        id INTEGER PRIMARY KEY AUTOINCREMENT, found_s REAL NOT NULL, origin TEXT NOT NULL,
        row_id INTEGER NOT NULL, name TEXT, owner TEXT, first_s REAL, last_s REAL, content BLOB)""",
)

# Step n takes the tables from format n - 1 to format n.
STEPS: tuple[tuple[str, ...], ...] = (_FORMAT_1, _FORMAT_2, _FORMAT_3)
