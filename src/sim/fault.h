/* Faults that strike chosen commands. */
#pragma once

#include "settings.h"

#define ANY_LBA UINT64_MAX /* as a filter; NSID 0 likewise matches every namespace */

#define FAULT_KEYS                                                                                \
    "command", "nsid", "lba", "log", "feature", "cns", "nth", "count", "action", "status", "dnr", \
        "crd", "delay", "after", "then"

enum action {
    ACTION_NONE,
    ACTION_STATUS,
    ACTION_DELAY,
    ACTION_HOLD,
    ACTION_DROP,
    ACTION_IGNORE,
    ACTION_CORRUPT,
    ACTION_CHURN,
    ACTION_DAMAGE_DATA,
    ACTION_DAMAGE_HEADER,
    ACTION_FIRST_RANGE
};

/* What happens to a command. It is copied there, because the fault may be removed first. */
struct effect {
    uint32_t fault_id;
    int action;
    bool after;
    int status;
    double delay;
    uint64_t lba;
};

struct fault {
    TAILQ_ENTRY(fault) entry;
    struct scope scope;
    int kind;
    uint32_t nsid, log, feature, cns;
    uint64_t nth, count;
    uint64_t matches, hits;
    struct effect effect;
    char *then;
};

/* Adds the fault that the reader's map describes; returns its ID, or 0 on failure. */
uint32_t fault_add(struct sim *sim, const struct scope *scope, struct reader *reader);
/* Sets the request's effect, and carries out any `then`, which may close its connection. */
void faults_strike(struct request *request);
/*
 * Removes the fault `id`, or with 0 those that hold or all of them, and lets their commands go on.
 * Returns how many there were.
 */
size_t faults_remove(struct sim *sim, uint32_t id, bool only_holding);

static inline bool range_touches(uint32_t own_nsid, uint64_t first, uint64_t blocks, uint32_t nsid,
                                 uint64_t lba)
{
    return (!nsid || nsid == own_nsid) && (lba == ANY_LBA || lba - first < blocks);
}
