/* The step that lists a controller's namespaces, and identifies those that are new or in doubt. */
#include "probe.h"
#include "reachd/base/log.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/status.h"
#include "refresh.h"

#include <errno.h>
#include <libnvme.h>
#include <stdlib.h>

#define MAX_NAMESPACES 65536
#define VERSION_1_1 0x10100

/* Few enough to leave room in an admin queue of 32 entries. */
#define PARALLEL_PROBES 6

struct scan_probe {
    struct probe probe;
    struct sighting *sighting;
};

struct scan {
    struct scan_probe probes[PARALLEL_PROBES];
    size_t next, in_flight;
    bool all;
    int status; /* of the first failure that the scan could go on from */
};

void scan_cancel(struct tracker *tracker)
{
    for (size_t i = 0; tracker->scan && i < PARALLEL_PROBES; i++)
        probe_cancel(&tracker->scan->probes[i].probe);
    free(tracker->scan);
    tracker->scan = NULL;
}

static void finish(struct tracker *tracker)
{
    int status = tracker->scan->status;

    scan_cancel(tracker);
    tracker->findings.scanned = true;
    tracker->scan_status = 0;
    refresh_step_done(tracker, status);
}

static void fail(struct tracker *tracker, int status)
{
    error_format(&tracker->problem, EIO, "its namespaces cannot be listed: %s",
                 status_describe(status).text);
    scan_cancel(tracker);
    tracker->scan_all = true;
    tracker->scan_status = status;
    refresh_step_done(tracker, status);
}

static void on_probed(struct probe *probe, int status);

/* False if nothing is left to probe. */
static bool probe_next(struct tracker *tracker, struct scan_probe *slot)
{
    struct scan *scan = tracker->scan;

    while (scan->next < tracker->findings.sighting_count) {
        struct sighting *sighting = &tracker->findings.sightings[scan->next++];
        struct path *path = paths_find(tracker, sighting->nsid);

        if (path && !path->recheck && !path->failure && !scan->all)
            continue;
        if (path)
            path->recheck = false;
        scan->in_flight++;
        slot->sighting = sighting;
        slot->probe.done = on_probed;
        probe_start(&slot->probe, tracker, sighting->nsid);
        return true;
    }
    return false;
}

static void on_probed(struct probe *probe, int status)
{
    struct scan_probe *slot = container_of(probe, struct scan_probe, probe);
    struct tracker *tracker = probe->tracker;
    struct scan *scan = tracker->scan;

    if (status == -ENOTCONN) {
        fail(tracker, status);
        return;
    }
    if (status && status != -ENOENT && !scan->status) {
        scan->status = status;
        if (!tracker->failures[STEP_NAMESPACES])
            log_warning("%s cannot identify NSID %u: %s", tracker->controller.name, probe->nsid,
                        status_describe(status).text);
    }
    *slot->sighting = (struct sighting){probe->nsid, true, status, probe->info};
    scan->in_flight--;
    if (!probe_next(tracker, slot) && !scan->in_flight)
        finish(tracker);
}

static void start_probes(struct tracker *tracker)
{
    for (size_t i = 0; i < PARALLEL_PROBES; i++)
        probe_next(tracker, &tracker->scan->probes[i]);
    if (!tracker->scan->in_flight)
        finish(tracker);
}

static void add_sightings(struct findings *findings, const uint32_t *nsids, size_t count)
{
    findings->sightings = xreallocarray(findings->sightings, findings->sighting_count + count,
                                        sizeof(*findings->sightings));
    for (size_t i = 0; i < count; i++)
        findings->sightings[findings->sighting_count++] = (struct sighting){.nsid = nsids[i]};
}

static uint32_t last_listed(const struct findings *findings)
{
    return findings->sighting_count ? findings->sightings[findings->sighting_count - 1].nsid : 0;
}

static void read_list(struct tracker *tracker);

static void on_list(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    struct findings *findings = &tracker->findings;
    uint32_t nsids[IDENTIFY_LIST_ENTRIES];

    if (reply->status) {
        fail(tracker, reply->status);
        return;
    }

    int count = identify_parse_list(reply->data, last_listed(findings), nsids);
    if (count < 0) {
        fail(tracker, count);
        return;
    }
    add_sightings(findings, nsids, (size_t)count);
    if (count == IDENTIFY_LIST_ENTRIES && findings->sighting_count < MAX_NAMESPACES &&
        last_listed(findings) < NVME_NSID_ALL - 1)
        read_list(tracker);
    else
        start_probes(tracker);
}

/* Before NVMe 1.1 there is no list, and each NSID has to be tried. */
static void read_list(struct tracker *tracker)
{
    uint32_t nsids[IDENTIFY_LIST_ENTRIES];

    if (tracker->info.version >= VERSION_1_1 || tracker->controller.link->address) {
        admin_step_call(
            tracker,
            command_identify(NVME_IDENTIFY_CNS_NS_ACTIVE_LIST, last_listed(&tracker->findings)),
            IDENTIFY_SIZE, on_list);
        return;
    }
    for (uint32_t i = 0; i < IDENTIFY_LIST_ENTRIES; i++)
        nsids[i] = i + 1;
    add_sightings(&tracker->findings, nsids, MIN(tracker->info.highest_nsid, ARRAY_SIZE(nsids)));
    start_probes(tracker);
}

static void mark_changed(struct path *path)
{
    if (path)
        path->recheck = path->may_be_replaced = true;
}

/* Reading this log unmasks the notice. It also spares the namespaces that it does not name. */
static void on_changed_list(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    uint32_t first = reply->status ? 0 : load_le32(reply->data);

    tracker->scan->status = reply->status;
    tracker->scan->all |= !first && (tracker->stale || reply->status);
    for (size_t i = 0; first == NVME_NSID_ALL && i < tracker->path_count; i++)
        mark_changed(tracker->paths[i]);
    for (size_t i = 0; first && i < IDENTIFY_LIST_ENTRIES; i++)
        mark_changed(paths_find(tracker, load_le32(reply->data + i * sizeof(uint32_t))));
    read_list(tracker);
}

void step_namespaces(struct tracker *tracker)
{
    const struct log_request changed = {.id = LOG_CHANGED_NAMESPACES, .length = IDENTIFY_SIZE};

    tracker->scans++;
    tracker->scan = xcalloc(1, sizeof(*tracker->scan));
    tracker->scan->all = tracker->scan_all;
    tracker->scan_all = tracker->notified = false;
    refresh_want(tracker, STEP_BIT(STEP_ANA)); /* for the paths that it may find */
    /* On its own controllers, Linux needs that log. */
    if (tracker->own && (tracker->info.notices & NOTIFY_NAMESPACES)) {
        admin_step_call(tracker, command_get_log(&changed), changed.length, on_changed_list);
        return;
    }
    tracker->scan->all |= tracker->stale;
    read_list(tracker);
}
