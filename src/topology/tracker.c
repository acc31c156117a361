/* Follows one controller through the events of its link, and shows what is known of it. */
#include "refresh.h"

#include <errno.h>
#include <libnvme.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FORMATS_WITHIN_NAMESPACE 0x3U
#define FORMATS_KNOWN 0xfU
#define NOTICE_GROUPS_CHANGED 0x07
#define NOTICE_ASSOCIATIONS_CHANGED 0x08

#define note(tracker, kind, ...) \
    changes_note((tracker)->topology, kind, (tracker)->controller.name, __VA_ARGS__)

/* Points `*field` at a copy of the problem, or at nothing. True if that differs from before. */
static bool show_problem(const char **field, char copy[ERROR_MESSAGE_SIZE],
                         const struct error *problem)
{
    const char *text = problem->code ? problem->message : "";
    bool changed = strcmp(copy, text) != 0;

    snprintf(copy, ERROR_MESSAGE_SIZE, "%s", text);
    *field = problem->code ? copy : NULL;
    return changed;
}

static void show_readiness(struct tracker *tracker)
{
    struct controller *controller = &tracker->controller;

    controller->ready = tracker->up && !tracker->owed;
    if (controller->ready)
        tracker->problem.code = 0;
    if (!show_problem(&controller->problem, tracker->shown.problem, &tracker->problem))
        return;
    if (controller->ready)
        note(tracker, CHANGE_CONTROLLER, "is ready");
    else
        note(tracker, CHANGE_CONTROLLER, "is not ready: %s", controller->problem);
}

static void show_updates(struct tracker *tracker)
{
    struct controller *controller = &tracker->controller;
    const char *notices = tracker->notice_problem.code ? NULL : controller->link->notices;
    bool polls = tracker->topology->poll_interval > 0;

    if (notices)
        snprintf(tracker->shown.updates, sizeof(tracker->shown.updates), "%s%s", notices,
                 polls ? " and polling" : "");
    else
        snprintf(tracker->shown.updates, sizeof(tracker->shown.updates),
                 polls ? "polling" : "never");
    if (!show_problem(&controller->notice_problem, tracker->shown.notice_problem,
                      &tracker->notice_problem))
        return;
    if (controller->notice_problem)
        note(tracker, CHANGE_CONTROLLER, "sends no notices: %s", controller->notice_problem);
    else
        note(tracker, CHANGE_CONTROLLER, "sends notices again");
}

/* This changes only after a reset, which is announced anyway. */
static void show_identity(struct tracker *tracker)
{
    struct controller *controller = &tracker->controller;
    const struct controller_info *info = &tracker->info;

    if (controller->all_copies_fast != info->all_copies_fast)
        subsystem_advance(tracker->subsystem, false);
    tracker->shown.info = *info;
    memcpy(tracker->shown.info.nqn, tracker->subsystem->nqn, NQN_SIZE);
    controller->id = info->id;
    controller->has_copy = info->has_copy;
    controller->all_copies_fast = info->all_copies_fast;
    controller->formats_offered = info->copy_formats;
    controller->reports_reachability = info->reports_reachability;
}

static void show_formats(struct tracker *tracker)
{
    struct controller *controller = &tracker->controller;
    uint16_t usable = controller->formats_offered & FORMATS_KNOWN &
                      (FORMATS_WITHIN_NAMESPACE | tracker->formats_enabled);
    bool changed = show_problem(&controller->format_problem, tracker->shown.format_problem,
                                &tracker->format_problem);

    if (!changed && usable == controller->formats_usable)
        return;
    controller->formats_usable = usable;
    subsystem_advance(tracker->subsystem, false);
    if (controller->format_problem)
        note(tracker, CHANGE_REACHABILITY, "cannot copy between namespaces: %s",
             controller->format_problem);
    else
        note(tracker, CHANGE_REACHABILITY, "%s copy between namespaces",
             usable & ~FORMATS_WITHIN_NAMESPACE ? "can" : "cannot");
}

static void note_graph(struct tracker *tracker)
{
    size_t groups;
    size_t associations;

    if (tracker->graph_problem.code) {
        note(tracker, CHANGE_REACHABILITY, "has unusable reachability logs: %s",
             tracker->graph_problem.message);
    } else if (tracker->graph) {
        graph_groups(tracker->graph, &groups);
        graph_associations(tracker->graph, &associations);
        note(tracker, CHANGE_REACHABILITY,
             "has a new reachability graph of %zu group%s and %zu association%s", groups,
             groups == 1 ? "" : "s", associations, associations == 1 ? "" : "s");
    } else {
        note(tracker, CHANGE_REACHABILITY, "no longer reports reachability");
    }
}

static void take_graph(struct tracker *tracker)
{
    struct findings *findings = &tracker->findings;
    struct controller *controller = &tracker->controller;

    memcpy(tracker->change_counts, findings->change_counts, sizeof(tracker->change_counts));
    tracker->graph_problem = findings->graph_problem;
    if (!show_problem(&controller->graph_problem, tracker->shown.graph_problem,
                      &tracker->graph_problem) &&
        graph_equal(tracker->graph, findings->graph))
        return;
    graph_free(tracker->graph);
    controller->graph = tracker->graph = findings->graph;
    findings->graph = NULL;
    subsystem_advance(tracker->subsystem, false);
    note_graph(tracker);
}

static void doubt(struct tracker *tracker)
{
    if (!tracker->up)
        return;
    tracker->stale = tracker->notified = true;
    refresh_want(tracker, STEPS_CONTENTS);
}

static void doubt_siblings(struct tracker *tracker)
{
    struct tracker *other;

    TAILQ_FOREACH(other, &tracker->subsystem->trackers, sibling) {
        if (other != tracker)
            doubt(other);
    }
}

/* `predicate` speaks for changes of ports that nothing else has been noted for. */
static void publish(struct tracker *tracker, const char *predicate)
{
    if (tracker->subsystem && subsystem_publish(tracker->subsystem) &&
        !tracker->topology->change_count)
        note(tracker, CHANGE_PATH, "%s", predicate);
}

void tracker_doubt_subsystem(struct tracker *tracker)
{
    doubt(tracker);
    if (tracker->subsystem)
        doubt_siblings(tracker);
    publish(tracker, "may have other namespaces now; commands wait until they have been read");
}

static void take_namespaces(struct tracker *tracker)
{
    bool expected = tracker->stale;

    if (paths_commit(tracker) && !expected)
        doubt_siblings(tracker);
    if (tracker->findings.scanned)
        tracker->stale = tracker->notified;
}

void tracker_commit(struct tracker *tracker)
{
    const struct findings *findings = &tracker->findings;
    bool was_ready = tracker->controller.ready;

    show_readiness(tracker);
    if (tracker->owed & STEP_BIT(STEP_IDENTIFY))
        return;
    subsystem_join(tracker);
    show_identity(tracker);
    show_updates(tracker);
    show_formats(tracker);
    if (tracker->wiped) {
        tracker->wiped = false;
        tracker->topology->totals.resets++;
        subsystem_advance(tracker->subsystem, true);
        note(tracker, CHANGE_CONTROLLER, "was reset");
    }
    if (findings->has_graph)
        take_graph(tracker);
    take_namespaces(tracker);
    if (findings->scanned || findings->has_ana || was_ready != tracker->controller.ready)
        publish(tracker, "has had its namespaces read");
}

/* Whatever was being read, and whatever the controller had been told, counts no more. */
static void start_afresh(struct tracker *tracker, bool up, const char *problem)
{
    refresh_abandon(tracker);
    confirm_abandon(tracker);
    if (tracker->subsystem && (up || tracker->up)) {
        subsystem_advance(tracker->subsystem, true);
        tracker->topology->totals.resets += up;
    }
    /* Linux watches over the namespaces of its own controllers across a reset. */
    for (size_t i = 0; tracker->own && i < tracker->path_count; i++)
        tracker->paths[i]->may_be_replaced = true;
    tracker->up = up;
    tracker->owed = STEP_BIT(STEP_IDENTIFY) | STEPS_FEATURES | STEPS_CONTENTS;
    tracker->scan_all = true;
    tracker->stale = tracker->notified = tracker->wiped = tracker->notices_enabled = false;
    tracker->formats_enabled = 0;
    error_format(&tracker->problem, ENOTCONN, "%s", problem);
    refresh_want(tracker, tracker->owed);
}

static void handle_up_or_down(struct tracker *tracker, bool up)
{
    const char *problem = tracker->controller.link->problem;
    bool writes_lost = up && tracker->subsystem;

    start_afresh(tracker, up, up ? "it is being read" : problem ? problem : "it is down");
    if (writes_lost)
        note(tracker, CHANGE_CONTROLLER, "was reset or reconnected");
    show_readiness(tracker);
    publish(tracker, "has lost its paths");
    if (!tracker->settled) {
        tracker->settled = !up;
        topology_note_progress(tracker->topology);
    }
}

static enum notice_kind classify_notice(uint32_t notice)
{
    if ((notice & 7) != NVME_AER_NOTICE)
        return notice ? NOTICE_OTHER : NOTICE_LOST;
    switch (notice >> 8 & UINT8_MAX) {
    case NVME_AER_NOTICE_NS_CHANGED:
        return NOTICE_NAMESPACES;
    case NVME_AER_NOTICE_ANA:
        return NOTICE_ANA;
    case NOTICE_GROUPS_CHANGED:
        return NOTICE_GROUPS;
    case NOTICE_ASSOCIATIONS_CHANGED:
        return NOTICE_ASSOCIATIONS;
    default:
        return NOTICE_OTHER;
    }
}

static void handle_notice(struct tracker *tracker, enum notice_kind kind)
{
    tracker->topology->totals.notices[kind]++;
    if (kind == NOTICE_LOST)
        refresh_want(tracker, STEPS_FEATURES);
    if (kind == NOTICE_NAMESPACES || kind == NOTICE_LOST)
        tracker_doubt_subsystem(tracker);
    else if (kind == NOTICE_ANA)
        refresh_want(tracker, STEP_BIT(STEP_ANA));
    else if (kind != NOTICE_OTHER)
        refresh_want(tracker, STEP_BIT(STEP_GRAPH));
}

static void remove_tracker(struct tracker *tracker)
{
    struct topology *topology = tracker->topology;

    start_afresh(tracker, false, "it was removed");
    note(tracker, CHANGE_CONTROLLER, "was removed");
    subsystem_leave(tracker);
    TAILQ_REMOVE(&topology->controllers, &tracker->controller, entry);
    graph_free(tracker->graph);
    tracker->controller.link->owner = NULL;
    free(tracker->paths);
    free(tracker);
    topology_note_progress(topology);
}

void tracker_handle(struct tracker *tracker, enum link_event event, uint32_t notice)
{
    struct topology *topology = tracker->topology;

    switch (event) {
    case LINK_UP:
    case LINK_DOWN:
        handle_up_or_down(tracker, event == LINK_UP);
        break;
    case LINK_NOTICE:
        handle_notice(tracker, classify_notice(notice));
        break;
    case LINK_NAMESPACES:
        tracker_doubt_subsystem(tracker);
        break;
    case LINK_REMOVED:
        remove_tracker(tracker);
        break;
    }
    changes_announce(topology);
}

static void list_by_name(struct controller_list *list, struct controller *controller)
{
    struct controller *next;

    TAILQ_FOREACH(next, list, entry) {
        if (strverscmp(next->name, controller->name) > 0) {
            TAILQ_INSERT_BEFORE(next, controller, entry);
            return;
        }
    }
    TAILQ_INSERT_TAIL(list, controller, entry);
}

void tracker_add(struct topology *topology, struct link *link)
{
    struct tracker *tracker = xcalloc(1, sizeof(*tracker));
    const struct controller_info *shown = &tracker->shown.info;

    tracker->controller = (struct controller){.name = link->name,
                                              .nqn = shown->nqn,
                                              .model = shown->model,
                                              .serial = shown->serial,
                                              .firmware = shown->firmware,
                                              .link = link,
                                              .updates = tracker->shown.updates};
    tracker->topology = topology;
    tracker->own = strcmp(link->transport, "kernel") != 0;
    link->owner = tracker;
    refresh_init(tracker);
    list_by_name(&topology->controllers, &tracker->controller);
    start_afresh(tracker, false, "it has not answered yet");
    show_problem(&tracker->controller.problem, tracker->shown.problem, &tracker->problem);
    show_updates(tracker);
    note(tracker, CHANGE_CONTROLLER, "was added");
    topology_note_progress(topology);
    changes_announce(topology);
}
