#include "changes.h"

#include "reachd/base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct changes {
    enum changes_mode mode;
    uint64_t version;
    struct topology_change *pending;
    size_t count, capacity;
    TAILQ_HEAD(, topology_subscription) subscriptions;
    struct topology_subscription *next_subscriber; /* of the announcement under way */
    bool announcing;
};

struct changes *changes_new(void)
{
    struct changes *changes = xcalloc(1, sizeof(*changes));

    TAILQ_INIT(&changes->subscriptions);
    return changes;
}

void changes_set_mode(struct changes *changes, enum changes_mode mode)
{
    changes->mode = mode;
}

bool changes_are_pending(const struct changes *changes)
{
    return changes->count;
}

uint64_t changes_version(const struct changes *changes)
{
    return changes->version;
}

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

void changes_subscribe(struct changes *changes, struct topology_subscription *subscription)
{
    TAILQ_INSERT_TAIL(&changes->subscriptions, subscription, entry);
}

void changes_unsubscribe(struct changes *changes, struct topology_subscription *subscription)
{
    if (changes->next_subscriber == subscription)
        changes->next_subscriber = TAILQ_NEXT(subscription, entry);
    TAILQ_REMOVE(&changes->subscriptions, subscription, entry);
}

void changes_note(struct changes *changes, enum topology_change_kind kind, const char *subject,
                  const char *predicate, ...)
{
    char text[ERROR_MESSAGE_SIZE + 64];
    va_list arguments;

    changes->version++;
    if (changes->mode == CHANGES_CLOSING)
        return;
    va_start(arguments, predicate);
    vsnprintf(text, sizeof(text), predicate, arguments);
    va_end(arguments);
    if (changes->count == changes->capacity) {
        changes->capacity = MAX(changes->capacity * 2, 4);
        changes->pending =
            xreallocarray(changes->pending, changes->capacity, sizeof(*changes->pending));
    }
    changes->pending[changes->count++] =
        (struct topology_change){kind, xstrdup(subject), xasprintf("%s %s", subject, text)};
}

/* The first scan is summed up at its end, and ports change with every notice. */
static void log_change(const struct changes *changes, const struct topology_change *change)
{
    if (change->kind == CHANGE_PATH ||
        (change->kind != CHANGE_REACHABILITY && changes->mode == CHANGES_STARTING))
        log_debug("%s", change->message);
    else
        log_info("%s", change->message);
}

static void announce_batch(struct changes *changes)
{
    struct topology_change *batch = changes->pending;
    size_t count = changes->count;

    changes->pending = NULL;
    changes->count = changes->capacity = 0;
    for (size_t i = 0; i < count; i++)
        log_change(changes, &batch[i]);
    changes->next_subscriber = TAILQ_FIRST(&changes->subscriptions);
    while (changes->next_subscriber) {
        struct topology_subscription *subscription = changes->next_subscriber;

        changes->next_subscriber = TAILQ_NEXT(subscription, entry);
        subscription->changed(subscription, batch, count);
    }
    for (size_t i = 0; i < count; i++) {
        free((void *)batch[i].subject);
        free((void *)batch[i].message);
    }
    free(batch);
}

/* What a subscriber causes is announced once every subscriber has heard what came before. */
void changes_announce(struct changes *changes)
{
    if (changes->announcing)
        return;
    changes->announcing = true;
    while (changes->count)
        announce_batch(changes);
    changes->announcing = false;
}
