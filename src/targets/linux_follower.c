#include "linux_follower.h"

#include "linux_settings.h"

#include "reachd/base/log.h"
#include "reachd/transport/sysfs.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* One of Linux's NVMe/TCP controllers that the topology has. */
struct linux_controller {
    char name[SYSFS_NAME_SIZE];
    char address[TARGET_ADDRESS_SIZE];
    bool is_ready, is_followed;
    struct target target;
    struct error error; /* why `target` cannot be used, if it is followed */
};

/* What the topology said at one moment, and then what sysfs said. */
struct survey {
    struct linux_controller *controllers;
    size_t count;
    bool is_complete; /* the topology had read every controller that Linux has connected */
};

struct linux_follower {
    struct loop *loop;
    struct topology *topology;
    struct target_source *source;
    struct topology_subscription subscription;
    struct survey current;
    struct survey next; /* the helper thread's while `is_reading` */
    bool is_reading, is_stale;
    struct work work;
    struct deferred review;
    void (*closed)(void *context); /* set once closing */
    void *closed_context;
};

static void survey_free(struct survey *survey)
{
    if (survey->controllers)
        explicit_bzero(survey->controllers, survey->count * sizeof(*survey->controllers));
    free(survey->controllers);
    *survey = (struct survey){0};
}

static const struct linux_controller *survey_find(const struct survey *survey, const char *name)
{
    for (size_t i = 0; i < survey->count; i++) {
        if (strcmp(survey->controllers[i].name, name) == 0)
            return &survey->controllers[i];
    }
    return NULL;
}

static bool is_linuxs(const struct controller *controller)
{
    return strcmp(controller->link->transport, "kernel") == 0 && controller->link->address;
}

static bool has_two_namespaces(const struct topology *topology, const struct controller *controller)
{
    const struct nvme_namespace *ns;
    size_t count = 0;

    TAILQ_FOREACH(ns, topology_namespaces(topology), entry) {
        if (namespace_path_state(ns, controller) != PATH_NONE && ++count == 2)
            return true;
    }
    return false;
}

/* Linux picks the path of each command, so it can offload only what all of its paths allow. */
static bool paths_disagree(const struct topology *topology, const struct controller *controller)
{
    const struct controller *other;

    TAILQ_FOREACH(other, topology_controllers(topology), entry) {
        if (is_linuxs(other) && strcmp(other->nqn, controller->nqn) == 0 && other->graph &&
            controller->graph && !graph_equal(other->graph, controller->graph))
            return true;
    }
    return false;
}

static bool gains_offload(const struct topology *topology, const struct controller *controller)
{
    return controller->ready && controller->has_copy &&
           (controller->formats_offered != controller->formats_usable ||
            paths_disagree(topology, controller)) &&
           has_two_namespaces(topology, controller);
}

/* What was known of the same controller in the last survey, or NULL. */
static const struct linux_controller *find_earlier(const struct linux_follower *follower,
                                                   const struct linux_controller *controller)
{
    const struct linux_controller *earlier = survey_find(&follower->current, controller->name);

    return earlier && earlier->is_followed && strcmp(earlier->address, controller->address) == 0
               ? earlier
               : NULL;
}

static void survey_topology(struct linux_follower *follower)
{
    struct survey *survey = &follower->next;
    const struct controller *controller;

    TAILQ_FOREACH(controller, topology_controllers(follower->topology), entry) {
        if (!is_linuxs(controller))
            continue;
        survey->controllers =
            xreallocarray(survey->controllers, survey->count + 1, sizeof(*survey->controllers));

        struct linux_controller *entry = &survey->controllers[survey->count++];

        *entry = (struct linux_controller){.is_ready = controller->ready};
        snprintf(entry->name, sizeof(entry->name), "%s", controller->name);
        snprintf(entry->address, sizeof(entry->address), "%s", controller->link->address);
        entry->is_followed =
            find_earlier(follower, entry) || gains_offload(follower->topology, controller);
    }
}

static void survey_sysfs(struct work *work)
{
    struct survey *survey = &container_of(work, struct linux_follower, work)->next;
    struct sysfs_controller *listed;
    size_t count = sysfs_list_controllers(&listed);

    survey->is_complete = true;
    for (size_t i = 0; i < count; i++) {
        const struct linux_controller *known = survey_find(survey, listed[i].name);

        if (!(known && known->is_ready) && linux_controller_is_live(listed[i].name))
            survey->is_complete = false;
    }
    free(listed);
    for (size_t i = 0; i < survey->count; i++) {
        struct linux_controller *controller = &survey->controllers[i];

        if (controller->is_followed)
            linux_settings_read(controller->name, &controller->target, &controller->error);
    }
}

static void report_controller(const struct linux_follower *follower,
                              const struct linux_controller *controller,
                              targets_warning_callback *report, void *context)
{
    if (controller->error.code && controller->error.code != EAGAIN &&
        !target_source_is_preceded(follower->source, &controller->target))
        targets_warn(
            report, context,
            "%s is not followed, because %s. Add an entry for %s to the targets file, with "
            "the tls-key or dhchap-secret that Linux was given",
            controller->name, controller->error.message, controller->address);
}

static void log_report(void *context, const char *text)
{
    (void)context;
    log_warning("%s", text);
}

/* While Linux reconnects, its settings cannot be read, and those from before stay in force. */
static void on_surveyed(struct work *work)
{
    struct linux_follower *follower = container_of(work, struct linux_follower, work);
    struct target_list wanted = {0};

    for (size_t i = 0; i < follower->next.count; i++) {
        struct linux_controller *controller = &follower->next.controllers[i];
        const struct linux_controller *earlier = find_earlier(follower, controller);

        if (earlier && controller->error.code == EAGAIN)
            *controller = *earlier;
        if (!earlier || earlier->error.code != controller->error.code)
            report_controller(follower, controller, log_report, NULL);
        if (controller->is_followed && !controller->error.code &&
            !target_source_is_preceded(follower->source, &controller->target) &&
            !target_list_find(&wanted, &controller->target))
            target_list_add(&wanted, &controller->target);
    }
    survey_free(&follower->current);
    follower->current = follower->next;
    follower->next = (struct survey){0};
    follower->is_reading = false;
    target_source_want(follower->source, &wanted, follower->current.is_complete);
    loop_defer(follower->loop, &follower->review);
}

static void review(struct deferred *deferred)
{
    struct linux_follower *follower = container_of(deferred, struct linux_follower, review);

    if (follower->is_reading)
        return;
    if (follower->closed) {
        survey_free(&follower->current);
        follower->closed(follower->closed_context);
        free(follower);
    } else if (follower->is_stale) {
        follower->is_stale = false;
        follower->is_reading = true;
        survey_topology(follower);
        loop_offload(follower->loop, &follower->work);
    }
}

void linux_follower_refresh(struct linux_follower *follower)
{
    follower->is_stale = true;
    loop_defer(follower->loop, &follower->review);
}

static void on_topology_changed(struct topology_subscription *subscription,
                                const struct topology_change *changes, size_t count)
{
    (void)changes, (void)count;
    linux_follower_refresh(container_of(subscription, struct linux_follower, subscription));
}

struct linux_follower *linux_follower_open(struct loop *loop, struct topology *topology,
                                           struct target_source *source)
{
    struct linux_follower *follower = xcalloc(1, sizeof(*follower));

    *follower = (struct linux_follower){.loop = loop,
                                        .topology = topology,
                                        .source = source,
                                        .subscription = {.changed = on_topology_changed},
                                        .work = {.run = survey_sysfs, .done = on_surveyed},
                                        .review = {.run = review}};
    topology_subscribe(topology, &follower->subscription);
    linux_follower_refresh(follower);
    return follower;
}

void linux_follower_report(const struct linux_follower *follower, targets_warning_callback *report,
                           void *context)
{
    for (size_t i = 0; i < follower->current.count; i++)
        report_controller(follower, &follower->current.controllers[i], report, context);
}

void linux_follower_close(struct linux_follower *follower, void (*closed)(void *context),
                          void *context)
{
    topology_unsubscribe(follower->topology, &follower->subscription);
    follower->closed = closed;
    follower->closed_context = context;
    loop_defer(follower->loop, &follower->review);
}
