#include "controller.h"

#include "changes.h"

#include <stdio.h>
#include <stdlib.h>

#define FORMATS_WITHIN_NAMESPACE 0x3U
#define FORMATS_KNOWN 0xfU

/* A controller, with the storage that its pointers lead to. */
struct controller_storage {
    struct known_controller known;
    struct common *common;
    struct graph *graph;
    char nqn[NQN_SIZE], updates[32];
    char problem[ERROR_MESSAGE_SIZE], notice_problem[ERROR_MESSAGE_SIZE];
    char format_problem[ERROR_MESSAGE_SIZE], graph_problem[ERROR_MESSAGE_SIZE];
};

#define storage_of(controller) container_of(controller, struct controller_storage, known)
#define note(controller, kind, ...)                                                       \
    changes_note(storage_of(controller)->common->changes, kind, (controller)->shown.name, \
                 __VA_ARGS__)

static const char *message_of(const struct error *problem)
{
    return problem->code ? problem->message : NULL;
}

/* Points `*field` at a copy of `text`, or at nothing. True if that differs from before. */
static bool show_text(const char **field, char copy[ERROR_MESSAGE_SIZE], const char *text)
{
    bool changed = strcmp(copy, text ? text : "") != 0;

    snprintf(copy, ERROR_MESSAGE_SIZE, "%s", text ? text : "");
    *field = text ? copy : NULL;
    return changed;
}

void controller_show_readiness(struct known_controller *controller, const char *problem)
{
    struct controller *shown = &controller->shown;

    shown->ready = tracker_state_is_read(controller->state);
    if (!show_text(&shown->problem, storage_of(controller)->problem, shown->ready ? NULL : problem))
        return;
    if (shown->ready)
        note(controller, CHANGE_CONTROLLER, "is ready");
    else
        note(controller, CHANGE_CONTROLLER, "is not ready: %s", problem);
}

bool controller_is_polled(const struct known_controller *controller)
{
    return storage_of(controller)->common->options.poll_interval > 0 &&
           (!controller->shown.link->is_pcie || controller->info.reports_reachability);
}

static void show_updates(struct known_controller *controller, const char *problem)
{
    struct controller_storage *storage = storage_of(controller);
    const char *notices = problem ? NULL : controller->shown.link->notices;
    bool polls = controller_is_polled(controller);

    if (notices)
        snprintf(storage->updates, sizeof(storage->updates), "%s%s", notices,
                 polls ? " and polling" : "");
    else
        snprintf(storage->updates, sizeof(storage->updates), polls ? "polling" : "never");
    if (!show_text(&controller->shown.notice_problem, storage->notice_problem, problem))
        return;
    if (problem)
        note(controller, CHANGE_CONTROLLER, "sends no notices: %s", problem);
    else
        note(controller, CHANGE_CONTROLLER, "sends notices again");
}

/* Nothing is noted, because this changes only after a reset, which is announced anyway. */
bool controller_show_identity(struct known_controller *controller, const char *nqn)
{
    const struct controller_info *info = &controller->info;
    struct controller *shown = &controller->shown;
    bool changed = shown->all_copies_fast != info->all_copies_fast;

    snprintf(storage_of(controller)->nqn, NQN_SIZE, "%s", nqn);
    shown->id = info->id;
    shown->profile = profiles_find(storage_of(controller)->common->options.profiles, info);
    shown->has_copy = info->has_copy;
    shown->all_copies_fast = info->all_copies_fast;
    shown->formats_offered = info->copy_formats;
    shown->reports_reachability = info->reports_reachability;
    return changed;
}

bool controller_show_features(struct known_controller *controller,
                              const struct feature_status *features)
{
    struct controller *shown = &controller->shown;
    uint16_t enabled = controller->info.formats_always_enabled
                           ? FORMATS_KNOWN
                           : FORMATS_WITHIN_NAMESPACE | features->formats_enabled;
    uint16_t usable = shown->formats_offered & FORMATS_KNOWN & enabled;

    show_updates(controller, message_of(&features->notice_problem));
    if (!show_text(&shown->format_problem, storage_of(controller)->format_problem,
                   message_of(&features->format_problem)) &&
        usable == shown->formats_usable)
        return false;
    shown->formats_usable = usable;
    if (shown->format_problem)
        note(controller, CHANGE_REACHABILITY, "cannot copy between namespaces: %s",
             shown->format_problem);
    else
        note(controller, CHANGE_REACHABILITY, "%s copy between namespaces",
             usable & ~FORMATS_WITHIN_NAMESPACE ? "can" : "cannot");
    return true;
}

static void note_graph(struct known_controller *controller)
{
    const struct controller *shown = &controller->shown;
    size_t groups, associations;

    if (shown->graph_problem) {
        note(controller, CHANGE_REACHABILITY, "has unusable reachability logs: %s",
             shown->graph_problem);
    } else if (shown->graph) {
        graph_groups(shown->graph, &groups);
        graph_associations(shown->graph, &associations);
        note(controller, CHANGE_REACHABILITY,
             "has a new reachability graph of %zu group%s and %zu association%s", groups,
             groups == 1 ? "" : "s", associations, associations == 1 ? "" : "s");
    } else {
        note(controller, CHANGE_REACHABILITY, "no longer reports reachability");
    }
}

bool controller_show_graph(struct known_controller *controller, struct findings *found)
{
    struct controller_storage *storage = storage_of(controller);

    if (!show_text(&controller->shown.graph_problem, storage->graph_problem,
                   message_of(&found->graph_problem)) &&
        graph_equal(storage->graph, found->graph))
        return false;
    graph_free(storage->graph);
    controller->shown.graph = storage->graph = found->graph;
    found->graph = NULL;
    note_graph(controller);
    return true;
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

struct known_controller *controller_add(struct common *common, struct link *link)
{
    struct controller_storage *storage = xcalloc(1, sizeof(*storage));
    struct known_controller *controller = &storage->known;

    storage->common = common;
    controller->own = link_is_own(link);
    controller->shown = (struct controller){.name = link->name,
                                            .nqn = storage->nqn,
                                            .model = controller->info.model,
                                            .serial = controller->info.serial,
                                            .firmware = controller->info.firmware,
                                            .link = link,
                                            .updates = storage->updates};
    list_by_name(&common->controllers, &controller->shown);
    show_text(&controller->shown.problem, storage->problem, "it has not answered yet");
    show_updates(controller, NULL);
    note(controller, CHANGE_CONTROLLER, "was added");
    return controller;
}

void controller_remove(struct known_controller *controller)
{
    struct controller_storage *storage = storage_of(controller);

    TAILQ_REMOVE(&storage->common->controllers, &controller->shown, entry);
    graph_free(storage->graph);
    free(storage);
}
