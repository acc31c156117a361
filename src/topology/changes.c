/* Tells subscribers, and the log, what has changed. */
#include "model.h"
#include "reachd/base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

const char *topology_change_name(enum topology_change_kind kind)
{
    static const char *const names[] = {
        [CHANGE_CONTROLLER] = "controller",
        [CHANGE_NAMESPACE] = "namespace",
        [CHANGE_PATH] = "path",
        [CHANGE_REACHABILITY] = "reachability",
    };

    return names[kind];
}

const char *notice_kind_name(enum notice_kind kind)
{
    static const char *const names[NOTICE_KIND_COUNT] = {
        [NOTICE_NAMESPACES] = "namespaces",     [NOTICE_ANA] = "ana",   [NOTICE_GROUPS] = "groups",
        [NOTICE_ASSOCIATIONS] = "associations", [NOTICE_LOST] = "lost", [NOTICE_OTHER] = "other",
    };

    return names[kind];
}

void topology_subscribe(struct topology *topology, struct topology_subscription *subscription)
{
    TAILQ_INSERT_TAIL(&topology->subscriptions, subscription, entry);
}

void topology_unsubscribe(struct topology *topology, struct topology_subscription *subscription)
{
    if (topology->next_subscriber == subscription)
        topology->next_subscriber = TAILQ_NEXT(subscription, entry);
    TAILQ_REMOVE(&topology->subscriptions, subscription, entry);
}

void changes_note(struct topology *topology, enum topology_change_kind kind, const char *subject,
                  const char *predicate, ...)
{
    char text[ERROR_MESSAGE_SIZE + 64];
    va_list arguments;

    topology->version++;
    if (topology->closed)
        return;
    va_start(arguments, predicate);
    vsnprintf(text, sizeof(text), predicate, arguments);
    va_end(arguments);
    if (topology->change_count == topology->change_capacity) {
        topology->change_capacity = MAX(topology->change_capacity * 2, 4);
        topology->changes =
            xreallocarray(topology->changes, topology->change_capacity, sizeof(*topology->changes));
    }
    topology->changes[topology->change_count++] =
        (struct topology_change){kind, xstrdup(subject), xasprintf("%s %s", subject, text)};
}

/* The first scan is summed up at its end, and ports change with every notice. */
static void log_change(const struct topology *topology, const struct topology_change *change)
{
    if (change->kind == CHANGE_PATH || (change->kind != CHANGE_REACHABILITY && topology->scanned))
        log_debug("%s", change->message);
    else
        log_info("%s", change->message);
}

static void announce_batch(struct topology *topology)
{
    struct topology_change *changes = topology->changes;
    size_t count = topology->change_count;

    topology->changes = NULL;
    topology->change_count = topology->change_capacity = 0;
    for (size_t i = 0; i < count; i++)
        log_change(topology, &changes[i]);
    topology->next_subscriber = TAILQ_FIRST(&topology->subscriptions);
    while (topology->next_subscriber) {
        struct topology_subscription *subscription = topology->next_subscriber;

        topology->next_subscriber = TAILQ_NEXT(subscription, entry);
        subscription->changed(subscription, changes, count);
    }
    for (size_t i = 0; i < count; i++) {
        free((void *)changes[i].subject);
        free((void *)changes[i].message);
    }
    free(changes);
}

/* What a subscriber causes is announced once every subscriber has heard what came before. */
void changes_announce(struct topology *topology)
{
    if (topology->announcing)
        return;
    topology->announcing = true;
    while (topology->change_count)
        announce_batch(topology);
    topology->announcing = false;
}
