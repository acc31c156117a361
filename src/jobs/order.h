/*
 * Jobs whose ranges conflict run one after the other, in the order in which they joined. This
 * module does no I/O and wakes nobody: it only says who has to wait for whom.
 */
#pragma once

#include "record.h"

TAILQ_HEAD(order_list, order_entry);

/* One job's place. It goes by the record, since a restored job has its place before its ends. */
struct order_entry {
    struct record *record;
    const struct ranges *ranges;
    struct order_entry *blocker; /* the job that it is waiting for, or NULL */

    /* The rest is private. */
    enum {
        ORDER_OUTSIDE,
        ORDER_JOINED,
        ORDER_GROWN,   /* its range grew, so it may conflict with later jobs that were cleared */
        ORDER_CLEARED, /* no earlier job conflicts with it, so it need not look again */
    } state;
    struct footprint *footprints; /* of the record's ends */
    struct order_list waiting;
    TAILQ_ENTRY(order_entry) link, waiting_link;
};

struct order {
    struct order_list entries;
    uint64_t last_number;
};

void order_init(struct order *order);
void order_entry_init(struct order_entry *entry, struct record *record,
                      const struct ranges *ranges);
/* Takes in where the record's ends lie. Call it whenever they have been recorded. */
void order_read_ends(struct order_entry *entry);
/* Takes in that an end of a job which has joined now goes by another identity than the record's. */
void order_rename_end(struct order_entry *entry, size_t index, const char *identity);

/* Gives the job a new place behind all others, and puts its number on the record. */
void order_join(struct order *order, struct order_entry *entry);
/* Gives a job from the journal its old place. Call it in the order of the records' numbers. */
void order_rejoin(struct order *order, struct order_entry *entry);
/* Call it once no job waits for this one. It does nothing to a job that has not joined. */
void order_leave(struct order *order, struct order_entry *entry);

/* Call it when a job is to copy more than it said. It has to look for conflicts again. */
void order_note_growth(struct order_entry *entry);
/* The size of the job's source, which now has `size`, once the earlier jobs have written to it. */
uint64_t order_expect_size(const struct order *order, const struct order_entry *entry,
                           uint64_t size);

/* An earlier job that conflicts, or NULL. For a job that has not joined, all jobs are earlier. */
struct order_entry *order_find_blocker(const struct order *order, const struct order_entry *entry);
/* Sets `blocker` if the job has to wait, and says whether it does. */
bool order_start_waiting(struct order *order, struct order_entry *entry);
void order_stop_waiting(struct order_entry *entry);
/* Ends the wait of the last job that began to wait for `entry`, and returns it. NULL if none. */
struct order_entry *order_release_one(struct order_entry *entry);
