/*
 * Conflicts are looked for only when a job is about to start. It then waits for one job, and looks
 * again when that one has left, so a long queue is not compared pair by pair.
 */
#include "order.h"

#include <assert.h>
#include <stdlib.h>

void order_init(struct order *order)
{
    *order = (struct order){0};
    TAILQ_INIT(&order->entries);
}

void order_entry_init(struct order_entry *entry, struct record *record, const struct ranges *ranges)
{
    *entry = (struct order_entry){.record = record, .ranges = ranges};
    TAILQ_INIT(&entry->waiting);
}

static void free_footprints(struct order_entry *entry)
{
    for (size_t i = 0; entry->footprints && i <= entry->record->job.leg_count; i++)
        footprint_free(&entry->footprints[i]);
    free(entry->footprints);
    entry->footprints = NULL;
}

void order_rename_end(struct order_entry *entry, size_t index, const char *identity)
{
    footprint_free(&entry->footprints[index]);
    footprint_add(&entry->footprints[index], identity,
                  (struct footprint_place){.offset = entry->record->ends[index].base,
                                           .length = PLACE_UNBOUNDED});
}

void order_read_ends(struct order_entry *entry)
{
    size_t count = entry->record->job.leg_count + 1;

    free_footprints(entry);
    entry->footprints = xcalloc(count, sizeof(*entry->footprints));
    for (size_t i = 0; i < count; i++) {
        const struct stored_end *end = &entry->record->ends[i];

        if (end->footprint)
            footprint_parse(&entry->footprints[i], end->footprint);
        else
            order_rename_end(entry, i, end->identity);
    }
}

void order_rejoin(struct order *order, struct order_entry *entry)
{
    assert(entry->state == ORDER_OUTSIDE);
    if (!entry->footprints)
        order_read_ends(entry);
    entry->state = ORDER_JOINED;
    TAILQ_INSERT_TAIL(&order->entries, entry, link);
}

void order_join(struct order *order, struct order_entry *entry)
{
    entry->record->order = ++order->last_number;
    order_rejoin(order, entry);
}

void order_leave(struct order *order, struct order_entry *entry)
{
    assert(!entry->blocker && TAILQ_EMPTY(&entry->waiting));
    if (entry->state != ORDER_OUTSIDE)
        TAILQ_REMOVE(&order->entries, entry, link);
    entry->state = ORDER_OUTSIDE;
    free_footprints(entry);
}

static struct order_entry *previous_entry(const struct order *order,
                                          const struct order_entry *entry)
{
    return entry->state == ORDER_OUTSIDE ? TAILQ_LAST(&order->entries, order_list)
                                         : TAILQ_PREV(entry, order_list, link);
}

void order_note_growth(struct order_entry *entry)
{
    if (entry->state != ORDER_OUTSIDE)
        entry->state = ORDER_GROWN;
}

/* A job from the journal may know a file by the number that its file system had at the time. */
static bool are_one_file(const struct stored_end *a, const struct stored_end *b)
{
    return a->passed && b->passed && fingerprints_name_one_file(a->fingerprint, b->fingerprint);
}

static size_t written_count(const struct order_entry *entry)
{
    return entry->record->job.options.compare ? 0 : entry->record->job.leg_count;
}

/* Whether the job writes to `end` itself, which is a whole file or device and not a partition. */
static bool writes_whole(const struct order_entry *writer, const struct stored_end *end)
{
    for (size_t leg = 0; leg < written_count(writer) && !end->base; leg++) {
        const struct stored_end *written = record_leg(writer->record, leg);

        if ((written->identity == end->identity && !written->base) || are_one_file(written, end))
            return true;
    }
    return false;
}

uint64_t order_expect_size(const struct order *order, const struct order_entry *entry,
                           uint64_t size)
{
    uint64_t written = 0;

    for (const struct order_entry *earlier = previous_entry(order, entry); earlier;
         earlier = TAILQ_PREV(earlier, order_list, link)) {
        if (!writes_whole(earlier, &entry->record->ends[0]))
            continue;
        written = MAX(written, earlier->ranges->destination_end);
        if (earlier->record->job.options.truncate)
            return written;
    }
    return MAX(size, written);
}

/* Whether `writer` would lengthen a source of which `other` is to copy the rest. */
static bool appends_to(const struct order_entry *writer, const struct order_entry *other)
{
    return record_is_open_ended(other->record) &&
           writer->ranges->destination_end > other->ranges->source_end &&
           writes_whole(writer, &other->record->ends[0]);
}

/* A clone uses all of a destination, and so does a job that cuts a file. */
static const struct ranges *ranges_on(const struct order_entry *entry, size_t end,
                                      struct whole_range *room)
{
    const struct record *record = entry->record;
    bool cuts = record->job.options.truncate && record->ends[end].passed;

    if (end == 0 || !(cuts || record->edits.size))
        return entry->ranges;
    return edits_widen(room, entry->ranges,
                       cuts ? PLACE_UNBOUNDED : edits_extent(&record->edits, end - 1));
}

static bool ends_meet(const struct order_entry *writer, size_t written,
                      const struct order_entry *other, size_t used)
{
    struct whole_range rooms[2];
    const struct ranges *writes = ranges_on(writer, written, &rooms[0]);
    const struct ranges *uses = ranges_on(other, used, &rooms[1]);

    if (footprints_meet((struct footprint_use){&writer->footprints[written], writes},
                        (struct footprint_use){&other->footprints[used], uses}, used == 0))
        return true;
    return are_one_file(&writer->record->ends[written], &other->record->ends[used]) &&
           ranges_overlap((struct ranges_window){writes, 0, PLACE_UNBOUNDED},
                          (struct ranges_window){uses, 0, PLACE_UNBOUNDED}, used == 0);
}

/* Whether `writer` writes bytes that `other` uses in its ends from 0, the source, to `last_end`. */
static bool writes_into(const struct order_entry *writer, const struct order_entry *other,
                        size_t last_end)
{
    for (size_t written = 1; written <= written_count(writer); written++) {
        for (size_t used = 0; used <= last_end; used++) {
            if (ends_meet(writer, written, other, used))
                return true;
        }
    }
    return appends_to(writer, other);
}

static bool conflict(const struct order_entry *a, const struct order_entry *b)
{
    return writes_into(a, b, b->record->job.leg_count) ||
           writes_into(b, a, a->record->job.leg_count - written_count(a));
}

struct order_entry *order_find_blocker(const struct order *order, const struct order_entry *entry)
{
    struct order_entry *previous = previous_entry(order, entry);

    for (struct order_entry *earlier = previous; earlier;
         earlier = TAILQ_PREV(earlier, order_list, link)) {
        if (conflict(earlier, entry))
            return earlier;
        /* Many copies of one image wait for the same job: the one that writes it. */
        if (earlier == previous && earlier->blocker && conflict(earlier->blocker, entry))
            return earlier->blocker;
    }
    return NULL;
}

/* A cleared job waits for nobody, so waiting for it cannot close a circle. */
static struct order_entry *find_cleared_later(const struct order_entry *entry)
{
    struct order_entry *later = TAILQ_NEXT(entry, link);

    while (later && !(later->state == ORDER_CLEARED && conflict(later, entry)))
        later = TAILQ_NEXT(later, link);
    return later;
}

bool order_start_waiting(struct order *order, struct order_entry *entry)
{
    assert(entry->state != ORDER_OUTSIDE && !entry->blocker);
    if (entry->state == ORDER_CLEARED)
        return false;
    entry->blocker = order_find_blocker(order, entry);
    if (!entry->blocker && entry->state == ORDER_GROWN)
        entry->blocker = find_cleared_later(entry);
    if (entry->blocker)
        TAILQ_INSERT_TAIL(&entry->blocker->waiting, entry, waiting_link);
    else
        entry->state = ORDER_CLEARED;
    return entry->blocker != NULL;
}

void order_stop_waiting(struct order_entry *entry)
{
    if (entry->blocker)
        TAILQ_REMOVE(&entry->blocker->waiting, entry, waiting_link);
    entry->blocker = NULL;
}

struct order_entry *order_release_one(struct order_entry *entry)
{
    struct order_entry *waiting = TAILQ_LAST(&entry->waiting, order_list);

    if (waiting)
        order_stop_waiting(waiting);
    return waiting;
}
