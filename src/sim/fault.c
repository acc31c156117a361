#include "fault.h"

#include "commands.h"
#include "control.h"

#include "reachd/base/log.h"

#include <stdlib.h>

#define ANY_ID UINT32_MAX
#define MAX_STATUS 0x7ff
#define RETRY_DELAY_SHIFT 11

static void read_effect(struct reader *reader, struct effect *effect)
{
    static const char *const actions[] = {"none",        "status",        "delay",       "hold",
                                          "drop",        "ignore",        "corrupt",     "churn",
                                          "damage-data", "damage-header", "first-range", NULL};
    uint32_t status = INTERNAL_ERROR, retry_delay = 0;
    bool do_not_retry = false;

    *effect = (struct effect){.action = ACTION_STATUS, .lba = ANY_LBA};
    read_choice(reader, "action", actions, &effect->action);
    read_u32(reader, "status", 1, MAX_STATUS, &status);
    read_boolean(reader, "dnr", &do_not_retry);
    read_u32(reader, "crd", 0, 3, &retry_delay);
    read_boolean(reader, "after", &effect->after);
    read_u64(reader, "lba", &effect->lba);
    if (effect->action == ACTION_DELAY)
        read_required(reader, "delay");
    else if (reader_get(reader, "delay"))
        reader_fail(reader, "delay", "a delay needs \"action: delay\"");
    read_delay(reader, "delay", &effect->delay);
    effect->status =
        (int)(status | retry_delay << RETRY_DELAY_SHIFT) | (do_not_retry ? DO_NOT_RETRY : 0);
}

uint32_t fault_add(struct sim *sim, const struct scope *scope, struct reader *reader)
{
    struct fault read = {.scope = *scope,
                         .kind = KINDS_IO,
                         .log = ANY_ID,
                         .feature = ANY_ID,
                         .cns = ANY_ID,
                         .nth = 1,
                         .count = 1};
    const char *then = NULL;
    struct fault *fault;

    read_choice(reader, "command", kind_names, &read.kind);
    read_u32(reader, "nsid", 1, ALL_NAMESPACES, &read.nsid);
    read_u32(reader, "log", 0, UINT8_MAX, &read.log);
    read_u32(reader, "feature", 0, UINT8_MAX, &read.feature);
    read_u32(reader, "cns", 0, UINT8_MAX, &read.cns);
    read_u64(reader, "nth", &read.nth);
    read_u64(reader, "count", &read.count);
    read_text(reader, "then", &then);
    read_effect(reader, &read.effect);
    if (!read.nth)
        reader_fail(reader, "nth", "nth counts from 1");
    if (reader->result < 0)
        return 0;
    fault = xcalloc(1, sizeof(*fault));
    *fault = read;
    fault->then = then ? xstrdup(then) : NULL;
    fault->effect.fault_id = ++sim->last_fault_id;
    TAILQ_INSERT_TAIL(&sim->faults, fault, entry);
    return fault->effect.fault_id;
}

static bool touches(const struct request *request, uint32_t nsid, uint64_t lba)
{
    switch (request->kind) {
    case KIND_COPY:
        return copy_touches(request, nsid, lba);
    case KIND_READ:
    case KIND_WRITE:
    case KIND_COMPARE:
    case KIND_WRITE_ZEROES:
        return range_touches(request->nsid, request_lba(request), request_blocks(request), nsid,
                             lba);
    default:
        return range_touches(request->nsid, 0, 0, nsid, lba);
    }
}

static bool matches(const struct fault *fault, const struct request *request)
{
    bool is_feature = request->kind == KIND_GET_FEATURES || request->kind == KIND_SET_FEATURES;
    uint32_t id = request->dword[10] & 0xff;

    return scope_holds(&fault->scope, request_port(request)) &&
           (fault->kind == (int)request->kind || fault->kind == KINDS_ANY ||
            (fault->kind == KINDS_IO && request->is_io)) &&
           (fault->log == ANY_ID || (request->kind == KIND_LOG && id == fault->log)) &&
           (fault->feature == ANY_ID || (is_feature && id == fault->feature)) &&
           (fault->cns == ANY_ID || (request->kind == KIND_IDENTIFY && id == fault->cns)) &&
           touches(request, fault->nsid, fault->effect.lba);
}

void faults_strike(struct request *request)
{
    struct sim *sim = request->connection->sim;
    struct fault *fault, *striker = NULL;
    struct error error = {0};

    TAILQ_FOREACH(fault, &sim->faults, entry) {
        if (matches(fault, request) && ++fault->matches >= fault->nth && !striker &&
            (!fault->count || fault->hits < fault->count))
            striker = fault;
    }
    if (!striker)
        return;
    striker->hits++;
    request->effect = striker->effect;
    if (striker->then && control_carry_out(sim, striker->then, NULL, &error) < 0)
        log_warning("fault %u: %s", request->effect.fault_id, error.message);
}

/* Each release may close connections and so shorten the list; hence the fresh search. */
static void release_held(struct sim *sim, uint32_t fault_id)
{
    struct request *request = TAILQ_FIRST(&sim->held);

    while (request) {
        if (request->effect.fault_id == fault_id) {
            request_release(request);
            request = TAILQ_FIRST(&sim->held);
        } else {
            request = TAILQ_NEXT(request, waiting_entry);
        }
    }
}

size_t faults_remove(struct sim *sim, uint32_t id, bool only_holding)
{
    size_t count = 0;

    for (struct fault *fault = TAILQ_FIRST(&sim->faults), *next; fault; fault = next) {
        next = TAILQ_NEXT(fault, entry);
        if (id ? fault->effect.fault_id != id : only_holding && fault->effect.action != ACTION_HOLD)
            continue;
        TAILQ_REMOVE(&sim->faults, fault, entry);
        release_held(sim, fault->effect.fault_id);
        free(fault->then);
        free(fault);
        count++;
    }
    return count;
}
