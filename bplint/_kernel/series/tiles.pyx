"""The series of a large system, piece by piece within the cache.

Coefficient k reads all those before it, so a table that outgrows the cache comes from memory k
times over. But where a rate depends on a few neighbours only, the series of a stretch of the state
depends on little more than that stretch. A tile computes that much in a small table, and hands
back the series that it owns. Its margins come out wrong, and are computed again by its neighbours.
"""

cimport cython
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from . cimport recurrences
from ..memory cimport reserve, zeroed
from ..tape.graph cimport Term
from ..wide cimport LANES, PACK
from .schedule cimport CHOICE, GATHER, SQUARE, Run, Stage

cdef enum:
    LARGE = 8 << 20    # bytes; a smaller table stays in the last cache
    SMALL = 320 << 10  # bytes of a tile, which stays in the second
    MAX_FIELDS = 6     # arrays of one length that the state may consist of
    MAX_PARTS = 400    # runs and stages; a tape with more has no long stretches
    MAX_SPANS = 200

cdef double MAX_WORK = 1.5  # of the tiles with their margins, over that of the whole table


cdef struct Span:
    int low
    int high


cdef struct Slots:
    # A set of slots, as spans in order that do not touch.
    Span[MAX_SPANS] spans
    int count
    int total
    bint overflowed


@cython.final
cdef class Tiles:
    def __dealloc__(self):
        free(self.tiles)
        free(self.copies)
        free(self.storage)

    cdef int expand(self, Table whole, int order, double h) except -1 nogil:
        """As `recurrences.expand`, but only the state and the indicators get their series."""
        cdef Stage* stages = self.plan.stages
        cdef const Tile* tile
        cdef Copy copy
        cdef Py_ssize_t i, j, k
        for i in range(self.count):
            tile = &self.tiles[i]
            if tile.has_blanks:
                memset(self.table.rows, 0, (order + 1) * self.table.stride * sizeof(double))
            for j in range(tile.first_input, tile.first_output):
                copy = self.copies[j]
                memcpy(self.table.rows + copy.local, whole.rows + copy.whole,
                       copy.count * sizeof(double))
                if copy.whole <= self.plan.graph.n_states:
                    memcpy(self.table.rows + self.table.stride + copy.local,
                           whole.rows + whole.stride + copy.whole,
                           min(copy.count, self.plan.graph.n_states + 1 - copy.whole)
                           * sizeof(double))
            self.plan.stages = stages + tile.first_stage
            self.plan.n_stages = tile[1].first_stage - tile.first_stage
            self.plan.first_rate_run, self.plan.n_runs = tile.first_rate_run, tile.end_run
            recurrences.expand(self.plan, self.table, order, h)
            self.plan.stages = stages
            for j in range(tile.first_output, tile[1].first_input):
                copy = self.copies[j]
                for k in range(1, order + 1):
                    memcpy(whole.rows + k * whole.stride + copy.whole,
                           self.table.rows + k * self.table.stride + copy.local,
                           copy.count * sizeof(double))
        return 0


cdef Tiles make_tiles(Schedule plan, int depth):
    """The tiles for a table with rows up to `depth`, or None if they would gain nothing."""
    cdef double size = 8.0 * plan.n_slots * (depth + 1)
    cdef Tiles tiles
    cdef int fields, count
    if size < LARGE or plan.graph.n_blocks or plan.n_runs + plan.n_stages > MAX_PARTS:
        return None
    # Wide margins need larger tiles, which at least stay in the last cache.
    for count in (<int>(size / SMALL), <int>(size / (8 * SMALL))):
        for fields in range(1, MAX_FIELDS + 1):
            tiles = None if plan.graph.n_states % fields else cut(plan, depth, count, fields)
            if tiles is not None:
                return tiles
    return None


cdef Tiles cut(Schedule plan, int depth, int count, int fields):
    """Tile i owns part i of each field and of the indicators.

    Return None if the tiles would have to repeat too much of each other's work.
    """
    cdef Tiles tiles = Tiles.__new__(Tiles)
    cdef Slots owned, needed, driven
    cdef long long length = plan.graph.n_states // fields, work = 0, i, j, _
    tiles.plan = Schedule.__new__(Schedule)
    tiles.plan.graph, tiles.count = plan.graph, count
    tiles.tiles = <Tile*>zeroed(count + 1, sizeof(Tile))
    for i in range(count):
        owned.count = owned.total = owned.overflowed = 0
        for j in range(fields):
            add(&owned, j * length + i * length // count, j * length + (i + 1) * length // count)
        for j in range(i * plan.n_indicators // count, (i + 1) * plan.n_indicators // count):
            add(&owned, plan.indicators[j].slot, plan.indicators[j].slot + 1)
        needed = owned
        for _ in range(depth):
            add_operands(plan, &needed)
            driven = needed
            add_terms(plan, plan.first_rate_run, plan.n_runs, &driven, &needed)
        add_operands(plan, &needed)
        work += needed.total
        if needed.overflowed or work * count > MAX_WORK * plan.n_slots * (i + 2):
            return None
        write_tile(tiles, &tiles.tiles[i], plan, &owned, &needed, &driven)
    tiles.tiles[count].first_stage = tiles.plan.n_stages
    tiles.tiles[count].first_input = tiles.n_copies
    tiles.table.stride = ((tiles.width + LANES - 1) // LANES | 1) * LANES
    tiles.storage = zeroed(tiles.table.stride * (depth + 1) + 2 * LANES, sizeof(double))
    tiles.table.rows = <double*>((<size_t>tiles.storage | 63) + 1)
    return tiles


# What a tile needs.

cdef void add(Slots* slots, int low, int high) noexcept:
    cdef int first = 0, end
    if low >= high:
        return
    while first < slots.count and slots.spans[first].high < low:
        first += 1
    end = first
    while end < slots.count and slots.spans[end].low <= high:
        low, high = min(low, slots.spans[end].low), max(high, slots.spans[end].high)
        slots.total -= slots.spans[end].high - slots.spans[end].low
        end += 1
    if end == first and slots.count == MAX_SPANS:
        slots.overflowed = True
        return
    memmove(slots.spans + first + 1, slots.spans + end, (slots.count - end) * sizeof(Span))
    slots.spans[first] = Span(low, high)
    slots.count += first + 1 - end
    slots.total += high - low


cdef inline Span within(Span span, int first, int count) noexcept:
    """The part of a span among `count` slots, counted from their `first`. It may be empty."""
    return Span(max(span.low - first, 0), min(span.high - first, count))


cdef inline int operands_of(const Stage* stage) noexcept:
    if stage.recurrence == GATHER:
        return 0
    return 1 if stage.recurrence == SQUARE else 3 if stage.recurrence == CHOICE else 2


cdef inline int* operand(Stage* stage, int k) noexcept:
    return &stage.a if k == 0 else &stage.b if k == 1 else &stage.c


cdef void add_terms(Schedule plan, int first_run, int end_run, const Slots* targets,
                    Slots* needed) noexcept:
    """Add what these runs read for the given targets."""
    cdef Run run
    cdef Span part
    cdef int i, j, k
    for i in range(first_run, end_run):
        run = plan.runs[i]
        for j in range(targets.count):
            part = within(targets.spans[j], run.target, run.count)
            for k in range(run.first_term, run.first_term + run.n_terms):
                add(needed, plan.terms[k].index + part.low, plan.terms[k].index + part.high)


cdef void add_operands(Schedule plan, Slots* needed) noexcept:
    """Add all that the needed slots read within one row."""
    cdef Stage* stage
    cdef Slots known
    cdef Span part
    cdef int i, j, k, total = -1
    while needed.total != total and not needed.overflowed:
        total, known = needed.total, needed[0]
        add_terms(plan, 0, plan.first_rate_run, &known, needed)
        for i in range(plan.n_stages):
            stage = &plan.stages[i]
            for j in range(known.count):
                part = within(known.spans[j], stage.out, stage.width)
                for k in range(operands_of(stage)):
                    add(needed, operand(stage, k)[0] + part.low, operand(stage, k)[0] + part.high)


# Its own schedule.

cdef int local(const Slots* needed, int slot) noexcept:
    """The place of a slot in a table that holds only those needed."""
    cdef int place = 0, i = 0
    while i < needed.count and needed.spans[i].high <= slot:
        place += needed.spans[i].high - needed.spans[i].low
        i += 1
    return place + slot - needed.spans[i].low


cdef int write_tile(Tiles tiles, Tile* tile, Schedule plan, const Slots* owned,
                    const Slots* needed, const Slots* driven) except -1:
    cdef int i, first_run = tiles.plan.n_runs, blanks = needed.total
    tile.first_stage = tiles.plan.n_stages
    for i in range(plan.n_stages):
        write_stage(tiles.plan, plan, plan.stages[i], needed)
    tile.first_rate_run = tiles.plan.n_runs
    write_runs(tiles.plan, plan, plan.first_rate_run, plan.n_runs, driven, needed)
    tile.end_run, tile.first_input = tiles.plan.n_runs, tiles.n_copies
    write_copies(tiles, needed, needed)
    tile.first_output = tiles.n_copies
    write_copies(tiles, owned, needed)
    tiles.width = max(tiles.width, needed.total)
    for i in range(needed.count):
        blanks -= max(min(needed.spans[i].high, plan.graph.n_states) - needed.spans[i].low, 0)
    for i in range(first_run, tile.first_rate_run):
        blanks -= tiles.plan.runs[i].count
    for i in range(tile.first_stage, tiles.plan.n_stages):
        blanks -= tiles.plan.stages[i].width
    tile.has_blanks = blanks > 0
    return 0


cdef int write_copies(Tiles tiles, const Slots* slots, const Slots* needed) except -1:
    cdef Span span
    cdef int i
    reserve(&tiles.copies, &tiles.copy_room, tiles.n_copies + slots.count, sizeof(Copy))
    for i in range(slots.count):
        span = slots.spans[i]
        tiles.copies[tiles.n_copies] = Copy(span.low, local(needed, span.low), span.high - span.low)
        tiles.n_copies += 1
    return 0


cdef int write_runs(Schedule own, Schedule plan, int first, int end, const Slots* targets,
                    const Slots* needed) except -1:
    cdef Run run
    cdef Span part
    cdef int i, j, k
    for i in range(first, end):
        run = plan.runs[i]
        for j in range(targets.count):
            part = within(targets.spans[j], run.target, run.count)
            if part.low >= part.high:
                continue
            reserve(&own.runs, &own.run_room, own.n_runs + 1, sizeof(Run))
            reserve(&own.terms, &own.term_room, own.n_terms + run.n_terms, sizeof(Term))
            own.runs[own.n_runs] = Run(local(needed, run.target + part.low), part.high - part.low,
                                       own.n_terms, run.n_terms)
            own.n_runs += 1
            for k in range(run.first_term, run.first_term + run.n_terms):
                own.terms[own.n_terms] = Term(local(needed, plan.terms[k].index + part.low),
                                              plan.terms[k].weight)
                own.n_terms += 1
    return 0


cdef int write_stage(Schedule own, Schedule plan, Stage whole, const Slots* needed) except -1:
    """Its runs, then its recurrence in whole vectors or single slots, as there is no padding."""
    cdef Stage stage = Stage(GATHER, 0, 0, 0, 0, 0, own.n_runs, 0, 0, 0)
    cdef Span part
    cdef int j, k
    write_runs(own, plan, whole.first_run, whole.end_run, needed, needed)
    stage.end_run = own.n_runs
    append(own, stage)
    stage.recurrence, stage.first_run = whole.recurrence, own.n_runs
    for j in range(needed.count if whole.recurrence != GATHER else 0):
        part = within(needed.spans[j], whole.out, whole.width)
        while part.low < part.high:
            stage.width = max((part.high - part.low) // PACK * PACK, 1)
            stage.out = local(needed, whole.out + part.low)
            for k in range(operands_of(&whole)):
                operand(&stage, k)[0] = local(needed, operand(&whole, k)[0] + part.low)
            append(own, stage)
            part.low += stage.width
    return 0


cdef int append(Schedule own, Stage stage) except -1:
    reserve(&own.stages, &own.stage_room, own.n_stages + 1, sizeof(Stage))
    own.stages[own.n_stages] = stage
    own.n_stages += 1
    return 0
