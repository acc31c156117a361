/* The steps that read the reachability logs and the ANA log. */
#include "log_reader.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/member_log.h"
#include "reachd/nvme/status.h"
#include "refresh.h"

#include <errno.h>
#include <stdlib.h>

enum {
    GROUPS,
    ASSOCIATIONS
};

static bool has_moved(const struct admin_reply *header, uint64_t count)
{
    return member_log_change_count(header->data) != count;
}

static void on_associations_count(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    if (reply->status || has_moved(reply, tracker->change_counts[ASSOCIATIONS]))
        refresh_want(tracker, STEP_BIT(STEP_GRAPH));
    refresh_step_done(tracker, 0);
}

static void on_groups_count(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    if (!reply->status && !has_moved(reply, tracker->change_counts[GROUPS])) {
        log_read_header(tracker, LOG_ASSOCIATIONS, on_associations_count);
        return;
    }
    /* The notice that was missed may have been one about namespaces. */
    tracker->scan_all = true;
    refresh_want(tracker, STEPS_CONTENTS);
    refresh_step_done(tracker, 0);
}

void step_counts(struct tracker *tracker)
{
    if (tracker->info.reports_reachability)
        log_read_header(tracker, LOG_GROUPS, on_groups_count);
    else
        refresh_step_done(tracker, 0);
}

/* Without a usable log every path counts as optimized, and commands find out the truth. */
static void on_ana(struct tracker *tracker, struct log_bytes *log, int status, const char *problem)
{
    struct findings *findings = &tracker->findings;
    struct member_cursor cursor = {0};
    struct member_descriptor group;

    (void)problem;
    while (log && member_log_next(log->data, log->size, &cursor, &group) > 0) {
        for (size_t i = 0; i < group.member_count; i++)
            index_add(&findings->ana, load_le32(group.members + i * sizeof(uint32_t)),
                      group.attribute & 0xf);
    }
    index_sort(&findings->ana);
    findings->has_ana = status != -ENOTCONN;
    free(log);
    refresh_step_done(tracker, status);
}

void step_ana(struct tracker *tracker)
{
    /* Linux's own target fails a read that is shorter than the log, so ask for all it can take. */
    const struct log_spec spec = {.id = LOG_ANA,
                                  .expected_size = tracker->info.ana_log_size,
                                  .retain_notice = !tracker->own,
                                  .done = on_ana};

    if (tracker->info.ana_log_size)
        log_reader_start(tracker, &spec);
    else
        on_ana(tracker, NULL, 0, NULL);
}

static void conclude_graph(struct tracker *tracker, int status)
{
    struct findings *findings = &tracker->findings;

    if (status) {
        graph_free(findings->graph);
        findings->graph = NULL;
    }
    findings->has_graph = status != -ENOTCONN;
    free(tracker->groups_log);
    tracker->groups_log = NULL;
    refresh_step_done(tracker, status);
}

static void fail_graph(struct tracker *tracker, const char *log, int status, const char *problem)
{
    error_format(&tracker->findings.graph_problem, EIO, "the %s log %s", log, problem);
    conclude_graph(tracker, status);
}

static void read_groups(struct tracker *tracker);

/* If the groups stood still meanwhile, the two logs show one moment. */
static void on_groups_header(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    struct findings *findings = &tracker->findings;

    if (reply->status) {
        error_format(&findings->graph_problem, EIO, "the groups log cannot be read: %s",
                     status_describe(reply->status).text);
        conclude_graph(tracker, reply->status);
    } else if (!has_moved(reply, findings->change_counts[GROUPS])) {
        conclude_graph(tracker, -findings->graph_problem.code);
    } else if (++tracker->graph_tries < LOG_MAX_TRIES) {
        read_groups(tracker);
    } else {
        fail_graph(tracker, "groups", -EAGAIN, "changed each time that it was read");
    }
}

static void note_log(struct tracker *tracker, size_t which, const struct log_bytes *log)
{
    tracker->findings.change_counts[which] = member_log_change_count(log->data);
    tracker->log_sizes[which] = (uint32_t)log->size;
}

static void on_associations(struct tracker *tracker, struct log_bytes *log, int status,
                            const char *problem)
{
    const struct log_bytes *groups = tracker->groups_log;

    if (status) {
        fail_graph(tracker, "associations", status, problem);
        return;
    }
    note_log(tracker, ASSOCIATIONS, log);
    graph_build(groups->data, groups->size, log->data, log->size, &tracker->findings.graph,
                &tracker->findings.graph_problem);
    free(log);
    log_read_header(tracker, LOG_GROUPS, on_groups_header);
}

static struct log_spec reachability_log(const struct tracker *tracker, size_t which)
{
    return (struct log_spec){.id = (uint8_t)(LOG_GROUPS + which),
                             .expected_size = tracker->log_sizes[which],
                             .by_index = tracker->indexed_logs[which]};
}

static void on_groups(struct tracker *tracker, struct log_bytes *log, int status,
                      const char *problem)
{
    struct log_spec next = reachability_log(tracker, ASSOCIATIONS);

    if (status) {
        fail_graph(tracker, "groups", status, problem);
        return;
    }
    note_log(tracker, GROUPS, log);
    free(tracker->groups_log);
    tracker->groups_log = log;
    next.done = on_associations;
    log_reader_start(tracker, &next);
}

static void read_groups(struct tracker *tracker)
{
    struct log_spec spec = reachability_log(tracker, GROUPS);

    graph_free(tracker->findings.graph);
    tracker->findings.graph = NULL;
    tracker->findings.graph_problem.code = 0;
    spec.done = on_groups;
    log_reader_start(tracker, &spec);
}

void step_graph(struct tracker *tracker)
{
    tracker->graph_tries = 0;
    if (tracker->info.reports_reachability)
        read_groups(tracker);
    else
        conclude_graph(tracker, 0);
}
