/*
 * Conflicts are looked for only when a job is about to start. It then waits for one job, and looks
 * again when that one has left, so a long queue is not compared pair by pair.
 */
#include "order.h"

#include <assert.h>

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

void order_rejoin(struct order *order, struct order_entry *entry)
{
    assert(entry->state == ORDER_OUTSIDE);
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
}

/* Whether `writer` writes bytes that `other` uses in its ends from 0, the source, to `last_end`. */
static bool writes_into(const struct order_entry *writer, const struct order_entry *other,
                        size_t last_end)
{
    for (size_t leg = 0; leg < writer->record->job.leg_count; leg++) {
        const struct stored_end *written = record_leg(writer->record, leg);

        for (size_t i = 0; i <= last_end; i++) {
            const struct stored_end *used = &other->record->ends[i];

            if (written->identity == used->identity &&
                ranges_meet((struct ranges_side){writer->ranges, written->base},
                            (struct ranges_side){other->ranges, used->base}, i == 0))
                return true;
        }
    }
    return false;
}

static bool conflict(const struct order_entry *a, const struct order_entry *b)
{
    return writes_into(a, b, b->record->job.leg_count) || writes_into(b, a, 0);
}

struct order_entry *order_find_blocker(const struct order *order, const struct order_entry *entry)
{
    struct order_entry *previous = entry->state == ORDER_OUTSIDE
                                       ? TAILQ_LAST(&order->entries, order_list)
                                       : TAILQ_PREV(entry, order_list, link);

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

bool order_start_waiting(struct order *order, struct order_entry *entry)
{
    assert(entry->state != ORDER_OUTSIDE && !entry->blocker);
    if (entry->state == ORDER_CLEARED)
        return false;
    entry->blocker = order_find_blocker(order, entry);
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
