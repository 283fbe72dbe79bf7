# Part of envelopes.pyx: the ledger's running totals. Every round adds to them, so they are compiled.

FIELDS = ("rounds", "sent_bytes", "received_bytes", "max_bytes", "compute_seconds", "repeated_seconds",
          "exchange_seconds")


@cython.final
cdef class Entry:
    """One rank's totals for the rounds of one name."""

    cdef readonly i64 tag  # names the round in its envelopes
    cdef readonly Py_ssize_t rounds, sent_bytes, received_bytes, max_bytes
    cdef readonly double compute_seconds  # local work between the previous round and this one
    cdef readonly double repeated_seconds  # the part of that work which every rank does alike
    cdef readonly double exchange_seconds  # includes waiting for slower ranks

    def __init__(self, str name):
        self.tag = crc32(name.encode())

    def as_dict(self):
        return {field: getattr(self, field) for field in FIELDS}


@cython.final
cdef class Stopwatch:
    """Adds up the time spent in its `with` blocks."""

    cdef double seconds

    def __enter__(self):
        self.seconds -= perf_counter()

    def __exit__(self, kind, error, trace):
        self.seconds += perf_counter()


cdef class Accounts:

    cdef readonly dict entries
    cdef readonly Stopwatch repeated  # for work that every rank does alike, which more ranks do not shorten
    cdef public Py_ssize_t rounds, max_round_bytes
    cdef double last_round_ended

    def __init__(self):
        self.entries, self.repeated, self.last_round_ended = {}, Stopwatch(), perf_counter()

    cpdef Entry entry(self, str name):
        found = self.entries.get(name)
        return self.entries.setdefault(name, Entry(name)) if found is None else found

    cpdef record(self, Entry entry, double started, Py_ssize_t sent, Py_ssize_t received):
        cdef double now = perf_counter()
        entry.rounds += 1
        entry.sent_bytes += sent
        entry.received_bytes += received
        entry.max_bytes = max(entry.max_bytes, sent, received)
        entry.compute_seconds += started - self.last_round_ended
        entry.repeated_seconds += self.repeated.seconds
        entry.exchange_seconds += now - started
        self.repeated.seconds, self.last_round_ended = 0, now
        self.rounds, self.max_round_bytes = self.rounds + 1, max(self.max_round_bytes, sent, received)
