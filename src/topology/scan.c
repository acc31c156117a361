#include "scan.h"

#include "probe.h"
#include "reachd/base/log.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <libnvme.h>
#include <stdlib.h>

#define MAX_NAMESPACES 65536
#define MAX_NSID_WITHOUT_LIST 4096
#define ATTEMPTS_AT_REFUSED_NSID 3
#define VERSION_1_1 0x10100

/* Few enough to leave room in an admin queue of 32 entries. */
#define PARALLEL_PROBES 6

struct scan_probe {
    struct probe probe;
    struct scan *scan;
    struct active_nsid *active;
};

struct scan {
    struct round *round;
    struct path_table *paths;
    struct scan_probe probes[PARALLEL_PROBES];
    size_t next, in_flight;
    bool stale;
    enum support list;                  /* of active NSIDs (CNS 02h) */
    struct index ignored, next_ignored; /* NSIDs not worth asking about, now and after this scan */
    int status;                         /* of the first failure that the scan could go on from */
};

struct scan *scan_new(struct round *round, struct path_table *paths)
{
    struct scan *scan = xcalloc(1, sizeof(*scan));

    scan->round = round;
    scan->paths = paths;
    return scan;
}

void scan_cancel(struct scan *scan)
{
    for (size_t i = 0; i < PARALLEL_PROBES; i++)
        probe_cancel(&scan->probes[i].probe);
    index_clear(&scan->next_ignored);
}

void scan_free(struct scan *scan)
{
    index_clear(&scan->ignored);
    free(scan);
}

void scan_forget(struct scan *scan)
{
    if (scan->list == SUPPORT_REFUSED)
        scan->list = SUPPORT_UNKNOWN;
    index_clear(&scan->ignored);
    paths_recheck(scan->paths, NVME_NSID_ALL, false);
}

/* The ANA log is read after every scan, for the paths that it may have found. */
static void finish(struct scan *scan)
{
    index_clear(&scan->ignored);
    index_sort(&scan->next_ignored);
    scan->ignored = scan->next_ignored;
    scan->next_ignored = (struct index){0};
    scan->round->found.has_nsids = true;
    scan->round->step_done(scan->round, scan->status, STEP_BIT(STEP_ANA));
}

static void fail(struct scan *scan, int status)
{
    error_format(&scan->round->problem, EIO, "its namespaces cannot be listed: %s",
                 status_describe(status).text);
    scan_cancel(scan);
    paths_recheck(scan->paths, NVME_NSID_ALL, false);
    scan->round->step_done(scan->round, status, STEP_BIT(STEP_ANA));
}

static void on_probed(struct probe *probe, int status);

/* False if nothing is left to probe. */
static bool probe_next(struct scan *scan, struct scan_probe *slot)
{
    struct findings *found = &scan->round->found;

    while (scan->next < found->nsid_count) {
        struct active_nsid *active = &found->nsids[scan->next++];
        bool ignored = index_find(&scan->ignored, active->nsid, NULL);

        if (!paths_take_recheck(scan->paths, active->nsid, !ignored)) {
            if (ignored)
                index_add(&scan->next_ignored, active->nsid, 0);
            continue;
        }
        scan->in_flight++;
        slot->scan = scan;
        slot->active = active;
        slot->probe.done = on_probed;
        probe_start(&slot->probe, &scan->round->admin, active->nsid);
        return true;
    }
    return false;
}

/* Decides whether an NSID that could not be identified fails the step, or is left out. */
static void note_failure(struct scan *scan, const struct probe *probe, int status)
{
    int failure = status == -ENOENT ? probe->data_status : status;

    if ((status == -ENOENT && scan->list == SUPPORT_REFUSED) ||
        (status_is_refusal(failure) && scan->round->failures + 1 >= ATTEMPTS_AT_REFUSED_NSID)) {
        index_add(&scan->next_ignored, probe->nsid, 0);
    } else if (failure && !scan->status) {
        scan->status = failure;
        /* An NSID that is listed and yet denied may just have been detached. */
        if (!scan->round->failures && status != -ENOENT)
            log_warning("%s cannot identify NSID %u: %s", probe->admin->link->name, probe->nsid,
                        status_describe(failure).text);
    }
}

static void on_probed(struct probe *probe, int status)
{
    struct scan_probe *slot = container_of(probe, struct scan_probe, probe);
    struct scan *scan = slot->scan;

    if (status == -ENOTCONN) {
        fail(scan, status);
        return;
    }
    if (status)
        note_failure(scan, probe, status);
    *slot->active = (struct active_nsid){probe->nsid, true, status, probe->info};
    scan->in_flight--;
    if (!probe_next(scan, slot) && !scan->in_flight)
        finish(scan);
}

static void start_probes(struct scan *scan)
{
    for (size_t i = 0; i < PARALLEL_PROBES; i++)
        probe_next(scan, &scan->probes[i]);
    if (!scan->in_flight)
        finish(scan);
}

static uint32_t last_listed(const struct findings *found)
{
    return found->nsid_count ? found->nsids[found->nsid_count - 1].nsid : 0;
}

static void read_list(struct scan *scan);

static void try_each_nsid(struct scan *scan)
{
    struct findings *found = &scan->round->found;

    scan->list = SUPPORT_REFUSED;
    found->nsid_count = MIN(scan->round->admin.info.highest_nsid, MAX_NSID_WITHOUT_LIST);
    free(found->nsids);
    found->nsids = xcalloc(found->nsid_count, sizeof(*found->nsids));
    for (uint32_t i = 0; i < found->nsid_count; i++)
        found->nsids[i].nsid = i + 1;
    start_probes(scan);
}

/* The second refusal counts. A controller that has given the list before is merely failing. */
static bool must_do_without_list(const struct scan *scan, int status)
{
    return status_is_refusal(status) && scan->round->failures && scan->list != SUPPORT_GIVEN;
}

static void on_list(void *context, const struct admin_reply *reply)
{
    struct scan *scan = context;
    struct findings *found = &scan->round->found;
    uint32_t nsids[IDENTIFY_LIST_ENTRIES];

    if (must_do_without_list(scan, reply->status)) {
        log_warning("%s refuses to list its namespaces (Identify CNS 02h), so NSIDs 1 to %u are "
                    "tried in turn",
                    scan->round->admin.link->name,
                    MIN(scan->round->admin.info.highest_nsid, MAX_NSID_WITHOUT_LIST));
        try_each_nsid(scan);
        return;
    }
    if (reply->status) {
        fail(scan, reply->status);
        return;
    }

    int count = identify_parse_list(reply->data, last_listed(found), nsids);
    if (count < 0) {
        fail(scan, count);
        return;
    }
    scan->list = SUPPORT_GIVEN;
    found->nsids =
        xreallocarray(found->nsids, found->nsid_count + (size_t)count, sizeof(*found->nsids));
    for (int i = 0; i < count; i++)
        found->nsids[found->nsid_count++] = (struct active_nsid){.nsid = nsids[i]};
    if (count == IDENTIFY_LIST_ENTRIES && found->nsid_count < MAX_NAMESPACES &&
        last_listed(found) < NVME_NSID_ALL - 1)
        read_list(scan);
    else
        start_probes(scan);
}

static void read_list(struct scan *scan)
{
    struct round *round = scan->round;
    bool too_old = round->admin.info.version < VERSION_1_1 && round->admin.link->is_pcie;

    if (too_old || scan->list == SUPPORT_REFUSED)
        try_each_nsid(scan);
    else
        round_call(round,
                   command_identify(NVME_IDENTIFY_CNS_NS_ACTIVE_LIST, last_listed(&round->found)),
                   IDENTIFY_SIZE, on_list, scan);
}

/* Reading this log unmasks the notice. It also spares the namespaces that it does not name. */
static void on_changed_list(void *context, const struct admin_reply *reply)
{
    struct scan *scan = context;
    uint32_t first = reply->status ? 0 : load_le32(reply->data);

    scan->status = reply->status;
    if (first)
        index_clear(&scan->ignored);
    if (!first && (scan->stale || reply->status))
        paths_recheck(scan->paths, NVME_NSID_ALL, false);
    for (size_t i = 0; first && i < (first == NVME_NSID_ALL ? 1 : IDENTIFY_LIST_ENTRIES); i++)
        paths_recheck(scan->paths, load_le32(reply->data + i * sizeof(uint32_t)), true);
    read_list(scan);
}

void scan_start(struct scan *scan, bool stale)
{
    const struct log_request changed = {.id = LOG_CHANGED_NAMESPACES, .length = IDENTIFY_SIZE};

    scan->next = scan->in_flight = 0;
    scan->status = 0;
    scan->stale = stale;
    if (stale)
        index_clear(&scan->ignored);
    /* On its own controllers, Linux needs that log. */
    if (scan->round->admin.own && (scan->round->admin.info.notices & NOTIFY_NAMESPACES)) {
        round_call(scan->round, command_get_log(&changed), changed.length, on_changed_list, scan);
        return;
    }
    if (stale)
        paths_recheck(scan->paths, NVME_NSID_ALL, false);
    read_list(scan);
}
