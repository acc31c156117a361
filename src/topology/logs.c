#include "logs.h"

#include "log_reader.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/member_log.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <stdlib.h>

#define LOG_DIRECTORY_SIZE 1024
#define LOG_TAKES_INDEX 2

enum {
    GROUPS,
    ASSOCIATIONS
};

struct logs {
    struct round *round;
    struct {
        bool takes_index;
        uint32_t size;         /* at its last reading */
        uint64_t change_count; /* likewise */
    } reachability[2];
    struct log_reader *reader;
    struct log_bytes *groups; /* while the associations are being read */
    unsigned graph_tries;
};

struct logs *logs_new(struct round *round)
{
    struct logs *logs = xcalloc(1, sizeof(*logs));

    logs->round = round;
    return logs;
}

void logs_cancel(struct logs *logs)
{
    log_reader_cancel(&logs->reader);
    free(logs->groups);
    logs->groups = NULL;
}

static void end_step(struct logs *logs, int status, unsigned more)
{
    logs->round->step_done(logs->round, status, more);
}

static void on_directory(void *context, const struct admin_reply *reply)
{
    struct logs *logs = context;

    for (size_t i = 0; i < ARRAY_SIZE(logs->reachability); i++)
        logs->reachability[i].takes_index =
            !reply->status && (reply->data[(LOG_GROUPS + i) * sizeof(uint32_t)] & LOG_TAKES_INDEX);
    end_step(logs, reply->status == -ENOTCONN ? -ENOTCONN : 0, 0);
}

void logs_read_directory(struct logs *logs)
{
    const struct log_request request = {.id = LOG_SUPPORTED_PAGES, .length = LOG_DIRECTORY_SIZE};

    if (logs->round->admin.info.reports_reachability)
        round_call(logs->round, command_get_log(&request), request.length, on_directory, logs);
    else
        end_step(logs, 0, 0);
}

static bool has_moved(const struct admin_reply *header, uint64_t count)
{
    return member_log_change_count(header->data) != count;
}

static void on_associations_count(void *context, const struct admin_reply *reply)
{
    struct logs *logs = context;
    bool moved = reply->status || has_moved(reply, logs->reachability[ASSOCIATIONS].change_count);

    end_step(logs, 0, moved ? STEP_BIT(STEP_GRAPH) : 0);
}

static void on_groups_count(void *context, const struct admin_reply *reply)
{
    struct logs *logs = context;

    if (!reply->status && !has_moved(reply, logs->reachability[GROUPS].change_count)) {
        log_read_header(logs->round, LOG_ASSOCIATIONS, on_associations_count, logs);
        return;
    }
    /* The notice that was missed may have been one about namespaces. */
    end_step(logs, 0, STEPS_CONTENTS);
}

void logs_check_counts(struct logs *logs)
{
    if (logs->round->admin.info.reports_reachability)
        log_read_header(logs->round, LOG_GROUPS, on_groups_count, logs);
    else
        end_step(logs, 0, 0);
}

/* Without a usable log every path counts as optimized, and commands find out the truth. */
static void on_ana(void *context, struct log_bytes *log, int status, const char *problem)
{
    struct logs *logs = context;
    struct findings *found = &logs->round->found;
    struct member_cursor cursor = {0};
    struct member_descriptor group;

    (void)problem;
    while (log && member_log_next(log->data, log->size, &cursor, &group) > 0) {
        for (size_t i = 0; i < group.member_count; i++)
            index_add(&found->ana, load_le32(group.members + i * sizeof(uint32_t)),
                      group.attribute & 0xf);
    }
    index_sort(&found->ana);
    found->has_ana = status != -ENOTCONN;
    free(log);
    end_step(logs, status, 0);
}

void logs_read_ana(struct logs *logs)
{
    /* Linux's own target fails a read that is shorter than the log, so ask for all it can take. */
    const struct log_spec spec = {.id = LOG_ANA,
                                  .expected_size = logs->round->admin.info.ana_log_size,
                                  .retain_notice = !logs->round->admin.own,
                                  .done = on_ana,
                                  .context = logs};

    if (logs->round->admin.info.ana_log_size)
        log_reader_start(logs->round, &spec, &logs->reader);
    else
        on_ana(logs, NULL, 0, NULL);
}

static void conclude_graph(struct logs *logs, int status)
{
    struct findings *found = &logs->round->found;

    if (status) {
        graph_free(found->graph);
        found->graph = NULL;
    }
    found->has_graph = status != -ENOTCONN;
    logs_cancel(logs);
    end_step(logs, status, 0);
}

static void fail_graph(struct logs *logs, const char *log, int status, const char *problem)
{
    error_format(&logs->round->found.graph_problem, EIO, "the %s log %s", log, problem);
    conclude_graph(logs, status);
}

static void read_groups(struct logs *logs);

/* If the groups stood still meanwhile, the two logs show one moment. */
static void on_groups_header(void *context, const struct admin_reply *reply)
{
    struct logs *logs = context;
    struct findings *found = &logs->round->found;

    if (reply->status) {
        error_format(&found->graph_problem, EIO, "the groups log cannot be read: %s",
                     status_describe(reply->status).text);
        conclude_graph(logs, reply->status);
    } else if (!has_moved(reply, logs->reachability[GROUPS].change_count)) {
        conclude_graph(logs, -found->graph_problem.code);
    } else if (++logs->graph_tries < LOG_MAX_TRIES) {
        read_groups(logs);
    } else {
        fail_graph(logs, "groups", -EAGAIN, "changed each time that it was read");
    }
}

static void note_log(struct logs *logs, size_t which, const struct log_bytes *log)
{
    logs->reachability[which].change_count = member_log_change_count(log->data);
    logs->reachability[which].size = (uint32_t)log->size;
}

static void on_associations(void *context, struct log_bytes *log, int status, const char *problem)
{
    struct logs *logs = context;
    const struct log_bytes *groups = logs->groups;

    if (status) {
        fail_graph(logs, "associations", status, problem);
        return;
    }
    note_log(logs, ASSOCIATIONS, log);
    graph_build(groups->data, groups->size, log->data, log->size, &logs->round->found.graph,
                &logs->round->found.graph_problem);
    free(log);
    log_read_header(logs->round, LOG_GROUPS, on_groups_header, logs);
}

static void read_log(struct logs *logs, size_t which, log_callback *done)
{
    const struct log_spec spec = {.id = (uint8_t)(LOG_GROUPS + which),
                                  .expected_size = logs->reachability[which].size,
                                  .by_index = logs->reachability[which].takes_index,
                                  .retain_notice = logs->round->admin.hands_off,
                                  .done = done,
                                  .context = logs};

    log_reader_start(logs->round, &spec, &logs->reader);
}

static void on_groups(void *context, struct log_bytes *log, int status, const char *problem)
{
    struct logs *logs = context;

    if (status) {
        fail_graph(logs, "groups", status, problem);
        return;
    }
    note_log(logs, GROUPS, log);
    free(logs->groups);
    logs->groups = log;
    read_log(logs, ASSOCIATIONS, on_associations);
}

static void read_groups(struct logs *logs)
{
    graph_free(logs->round->found.graph);
    logs->round->found.graph = NULL;
    logs->round->found.graph_problem.code = 0;
    read_log(logs, GROUPS, on_groups);
}

void logs_read_graph(struct logs *logs)
{
    logs->graph_tries = 0;
    if (logs->round->admin.info.reports_reachability)
        read_groups(logs);
    else
        conclude_graph(logs, 0);
}
