/* What a failed operation means for its leg. */
#include "leg.h"
#include "reachd/base/log.h"
#include "reachd/nvme/status.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

/* Tries without progress. A lost path gets more, since each reset of a controller costs one. */
#define MAX_RETRIES 5
#define FIRST_PAUSE 0.01
#define LONGEST_PAUSE 2.0

void trouble_note(struct trouble *trouble, const struct io *io)
{
    if (trouble->status != 0 && trouble->status != IO_NOT_SENT)
        return;
    *trouble = (struct trouble){.status = io->status,
                                .kind = io->kind,
                                .end = io->end,
                                .version = io->version,
                                .offset = io->offset,
                                .length = io->length};
    if (io->kind == IO_OFFLOAD) {
        trouble->from = io->offload->from;
        trouble->source_offset = io->offload->ranges[0].source;
    }
}

static struct status_text describe_status(const struct trouble *trouble)
{
    return trouble->end->ops->describe(trouble->status);
}

static void doom(struct leg *leg, const struct trouble *trouble, unsigned tries)
{
    char place[2 * NAME_MAX] = "", repeats[32] = "";

    if (trouble->kind == IO_OFFLOAD)
        snprintf(place, sizeof(place),
                 " at offset %" PRIu64 " (%" PRIu64 " bytes, from offset %" PRIu64 " of %s)",
                 trouble->offset, trouble->length, trouble->source_offset, trouble->from->name);
    else if (trouble->kind != IO_FLUSH && trouble->kind != IO_CONFIRM)
        snprintf(place, sizeof(place), " at offset %" PRIu64 " (%" PRIu64 " bytes)",
                 trouble->offset, trouble->length);
    if (tries > 1)
        snprintf(repeats, sizeof(repeats), " %u times", tries);
    if (!leg->doom.code)
        error_format(&leg->doom, EIO, "%s %s%s failed%s: %s", io_verb(trouble->kind),
                     trouble->end->name, place, repeats, describe_status(trouble).text);
}

static bool worth_retrying(const struct trouble *trouble, enum status_class class)
{
    if (status_has_dnr(trouble->status))
        return false;
    return class == STATUS_CLASS_TRANSIENT || class == STATUS_CLASS_MEDIA ||
           class == STATUS_CLASS_STALE ||
           status_value(trouble->status) == STATUS_FAST_COPY_NOT_POSSIBLE;
}

static void retry(struct leg *leg, const struct trouble *trouble, unsigned failures, double now)
{
    log_debug("%s %s failed, and is tried again: %s", io_verb(trouble->kind), trouble->end->name,
              describe_status(trouble).text);
    leg->copy->engine->totals.retries++;
    leg->resume_at = now + fmin(ldexp(FIRST_PAUSE, (int)failures - 1), LONGEST_PAUSE);
    leg->prepared = false;
}

/* The host can take over from any offload, unless the job's own source or destination is damaged.
 */
static bool host_can_help(const struct leg *leg, const struct trouble *trouble,
                          enum status_class class)
{
    return trouble->kind == IO_OFFLOAD &&
           (class != STATUS_CLASS_MEDIA || trouble->from != leg->copy->source);
}

void trouble_judge(struct leg *leg, double now)
{
    struct trouble trouble = leg->trouble;
    enum status_class class = trouble.end->ops->classify(trouble.kind, trouble.status);

    leg->trouble.status = 0;
    if (trouble.status == IO_NOT_SENT) {
        leg->resume_at = now + FIRST_PAUSE;
        return;
    }
    if (trouble.end->ops->adapt(trouble.end, trouble.kind, trouble.status))
        return;

    if (class == STATUS_CLASS_PATH) {
        if (++leg->path_failures <= MAX_PATH_RETRIES)
            retry(leg, &trouble, leg->path_failures, now);
        else
            doom(leg, &trouble, leg->path_failures);
    } else if (worth_retrying(&trouble, class) && ++leg->failures <= MAX_RETRIES) {
        retry(leg, &trouble, leg->failures, now);
    } else if ((class == STATUS_CLASS_STALE && trouble.kind != IO_CONFIRM) ||
               host_can_help(leg, &trouble, class)) {
        /* A reset or a detach that we have yet to hear of would explain it better. */
        leg->suspended = trouble;
        leg->prepared = false;
    } else {
        doom(leg, &trouble, leg->failures);
    }
}

void trouble_judge_suspended(struct leg *leg)
{
    struct trouble trouble = leg->suspended;
    struct leg_status *status = leg->status;

    leg->suspended.status = 0;
    if (trouble.kind == IO_OFFLOAD) {
        snprintf(status->declined, sizeof(status->declined), "%s", describe_status(&trouble).text);
        status->declined_version = leg->end->ns ? leg->end->ns->reach_version : 0;
        leg->route.path = ROUTE_WAIT;
        leg->copy->needs_plan = true;
        leg->failures = 0;
        return;
    }

    /* The namespace may have left one controller only. */
    bool unchanged = topology_version(leg->copy->engine->topology) == trouble.version;
    if (unchanged || ++leg->path_failures > MAX_PATH_RETRIES)
        doom(leg, &trouble, leg->failures);
}
