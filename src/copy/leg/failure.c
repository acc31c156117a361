#include "failure.h"

#include "reachd/base/log.h"
#include "reachd/base/units.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#define MAX_RETRIES 5
#define MAX_PATH_RETRIES 16
#define FIRST_PAUSE 0.01
#define LONGEST_PAUSE 2.0
#define STATUS_INTERNAL_ERROR 0x006

struct failure failure_of(const struct io *io)
{
    struct failure failure = {.status = io->status,
                              .kind = io->kind,
                              .end = io->end,
                              .version = io->version,
                              .offset = io->offset,
                              .length = io->length};

    if (io->kind == IO_OFFLOAD) {
        failure.from = io->offload->from;
        failure.source_offset = io->offload->ranges[0].source;
    }
    return failure;
}

void failure_keep_first(struct failure *first, const struct failure *next)
{
    if (next->status && (!first->status || first->status == IO_NOT_SENT))
        *first = *next;
}

/* Linux and its own NVMe target pass on a disk's media errors in several forms. */
bool failure_is_unreadable(const struct failure *failure, const struct end *source)
{
    int status = failure->status;

    if (failure->kind != IO_OFFLOAD && (failure->kind != IO_READ || failure->end != source))
        return false;
    if (failure->kind == IO_READ && status_value(status) == STATUS_INTERNAL_ERROR)
        return status_has_dnr(status);
    return status == -EIO || status == -ENODATA || status == -EILSEQ || status == -EBADMSG ||
           failure->end->ops->classify(failure->kind, status) == STATUS_CLASS_MEDIA;
}

struct status_text failure_status(const struct failure *failure)
{
    return failure->end->ops->describe(failure->status);
}

void failure_describe(const struct failure *failure, struct error *error)
{
    char place[2 * NAME_MAX] = "", repeats[96] = "";

    if (failure->kind == IO_OFFLOAD)
        snprintf(place, sizeof(place),
                 " at offset %" PRIu64 " (%" PRIu64 " bytes, from offset %" PRIu64 " of %s)",
                 failure->offset, failure->length, failure->source_offset, failure->from->name);
    else if (failure->kind != IO_FLUSH && failure->kind != IO_CONFIRM)
        snprintf(place, sizeof(place), " at offset %" PRIu64 " (%" PRIu64 " bytes)",
                 failure->offset, failure->length);
    if (failure->class == STATUS_CLASS_BUSY)
        snprintf(repeats, sizeof(repeats), ", and waiting for it would pass the outage limit of %s",
                 duration_text(failure->end->engine->options.outage_limit).text);
    else if (failure->tries > 1)
        snprintf(repeats, sizeof(repeats), " %u times", failure->tries);
    error_format(error, EIO, "%s %s%s failed%s: %s", io_verb(failure->kind), failure->end->name,
                 place, repeats, failure_status(failure).text);
}

bool retries_count_lost_path(struct retries *retries)
{
    return ++retries->path_failures <= MAX_PATH_RETRIES;
}

static bool is_worth_retrying(const struct failure *failure)
{
    enum status_class class = failure->class;

    if (status_has_dnr(failure->status))
        return false;
    return class == STATUS_CLASS_TRANSIENT || class == STATUS_CLASS_MEDIA ||
           class == STATUS_CLASS_STALE ||
           status_value(failure->status) == STATUS_FAST_COPY_NOT_POSSIBLE;
}

/* The pause doubles with each try, and is at least what the device asks for. */
static double pause_for(const struct failure *failure, double longest)
{
    const struct end *end = failure->end;
    double pause = ldexp(FIRST_PAUSE, (int)MIN(failure->tries, 16) - 1);

    return fmax(fmin(pause, fmin(longest, LONGEST_PAUSE)),
                end->ops->retry_delay ? end->ops->retry_delay(end, failure->status) : 0);
}

/* Counts the failure. Returns the pause before the next try, or a negative number for none. */
static double count_failure(struct failure *failure, struct retries *retries, double now)
{
    double limit = failure->end->engine->options.outage_limit;
    bool allowed;

    if (failure->class == STATUS_CLASS_BUSY) {
        if (retries->busy_answers == 0)
            retries->busy_since = now;
        failure->tries = ++retries->busy_answers;

        double left = retries->busy_since + limit - now, pause = pause_for(failure, left);
        return left > 0 && pause <= left ? pause : -1;
    }
    if (failure->class == STATUS_CLASS_PATH) {
        allowed = retries_count_lost_path(retries);
        failure->tries = retries->path_failures;
    } else {
        allowed = is_worth_retrying(failure) && ++retries->failures <= MAX_RETRIES;
        failure->tries = retries->failures;
    }
    return allowed ? fmin(pause_for(failure, INFINITY), fmax(limit, LONGEST_PAUSE)) : -1;
}

enum remedy failure_remedy(struct failure *failure, struct retries *retries,
                           const struct end *source, double now, double *retry_at)
{
    struct end *end = failure->end;
    enum status_class class = failure->class = end->ops->classify(failure->kind, failure->status);

    *retry_at = failure->status == IO_NOT_SENT ? now + FIRST_PAUSE : now;
    if (failure->status == IO_NOT_SENT || end->ops->adapt(end, failure->kind, failure->status))
        return REMEDY_RETRY;

    double pause = count_failure(failure, retries, now);
    if (pause >= 0) {
        log_debug("%s %s failed, and is tried again: %s", io_verb(failure->kind), end->name,
                  failure_status(failure).text);
        end->engine->totals.retries++;
        *retry_at += pause;
        return REMEDY_RETRY;
    }
    if (class == STATUS_CLASS_PATH)
        return REMEDY_NONE;

    /* The host can take over from any offload, unless the job's own ends are damaged. */
    bool host_can_help =
        failure->kind == IO_OFFLOAD && (class != STATUS_CLASS_MEDIA || failure->from != source);
    /* A reset or a detach that we have yet to hear of would explain either of these better. */
    if (host_can_help || (class == STATUS_CLASS_STALE && failure->kind != IO_CONFIRM))
        return REMEDY_IDENTIFY;
    return REMEDY_NONE;
}

enum remedy failure_remedy_after_identify(const struct failure *failure, struct retries *retries)
{
    if (failure->kind == IO_OFFLOAD) {
        retries->failures = 0;
        return REMEDY_REPLAN;
    }
    /* If the topology has changed, the namespace may have left one controller only. */
    bool changed = topology_version(failure->end->engine->topology) != failure->version;
    return changed && retries_count_lost_path(retries) ? REMEDY_RETRY : REMEDY_NONE;
}
