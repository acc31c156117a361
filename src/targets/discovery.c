#include "discovery.h"

#include "discovery_reader.h"

#include "reachd/base/log.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* One discovery controller: an entry's own, or one that a referral led to. */
struct service {
    struct discovery *discovery;
    struct target target; /* its address, with the settings of its entry */
    struct discovery_reader *reader;
    struct discovery_log log;
    bool has_answered;
    char problem[ERROR_MESSAGE_SIZE]; /* why it cannot be read, or empty */
    size_t referrals_left_out;
    TAILQ_ENTRY(service) entry;
};

TAILQ_HEAD(service_list, service);

struct discovery {
    struct loop *loop;
    struct target_source *source;
    struct target_list entries;
    struct service_list services;
    size_t readers_closing;
    struct deferred review;
    void (*closed)(void *context); /* set once closing */
    void *closed_context;
};

static void review_soon(struct discovery *discovery)
{
    loop_defer(discovery->loop, &discovery->review);
}

static void on_read(void *context, struct discovery_log log)
{
    struct service *service = context;

    if (!service->has_answered || service->problem[0] || log.count != service->log.count)
        log_info("the discovery log of %s has %zu entries", service->target.address, log.count);
    free(service->log.portals);
    service->log = log;
    service->has_answered = true;
    service->problem[0] = '\0';
    review_soon(service->discovery);
}

static void on_failed(void *context, const char *problem)
{
    struct service *service = context;

    if (strcmp(service->problem, problem) != 0)
        log_warning("discovery at %s fails: %s", service->target.address, problem);
    snprintf(service->problem, sizeof(service->problem), "%s", problem);
    service->has_answered = true;
    review_soon(service->discovery);
}

static void on_reader_closed(void *context)
{
    struct discovery *discovery = context;

    discovery->readers_closing--;
    review_soon(discovery);
}

static void service_disconnect(struct service *service)
{
    if (!service->reader)
        return;
    service->discovery->readers_closing++;
    discovery_reader_close(service->reader, on_reader_closed, service->discovery);
    service->reader = NULL;
}

static void services_free(struct service_list *services)
{
    for (struct service *service = TAILQ_FIRST(services), *next; service; service = next) {
        next = TAILQ_NEXT(service, entry);
        service_disconnect(service);
        free(service->log.portals);
        explicit_bzero(service, sizeof(*service));
        free(service);
    }
}

/* The search from one entry. */
struct search {
    struct discovery *discovery;
    const struct target *entry;
    struct service_list *unused; /* the services of the last review that are not yet reached */
    struct service *reached[DISCOVERY_MAX_CONTROLLERS];
    unsigned depths[DISCOVERY_MAX_CONTROLLERS];
    size_t count;
};

/* A service keeps its log when only its settings change, so that no portal is dropped meanwhile. */
static struct service *take_service(struct service_list *unused, const struct target *target)
{
    struct service *service;

    TAILQ_FOREACH(service, unused, entry) {
        if (tcp_settings_same_path(&service->target.settings, &target->settings)) {
            TAILQ_REMOVE(unused, service, entry);
            return service;
        }
    }
    return xcalloc(1, sizeof(*service));
}

/* Returns false if a limit keeps the search from going there. */
static bool reach(struct search *search, const struct target *target, unsigned depth)
{
    static const struct discovery_reader_events events = {on_read, on_failed};

    for (size_t i = 0; i < search->count; i++) {
        if (tcp_settings_same_path(&search->reached[i]->target.settings, &target->settings))
            return true;
    }
    if (depth > DISCOVERY_MAX_DEPTH || search->count == DISCOVERY_MAX_CONTROLLERS)
        return false;

    struct service *service = take_service(search->unused, target);

    if (!tcp_settings_equal(&service->target.settings, &target->settings))
        service_disconnect(service);
    service->discovery = search->discovery;
    service->target = *target;
    if (!service->reader)
        service->reader = discovery_reader_open(search->discovery->loop, target, &events, service);
    TAILQ_INSERT_TAIL(&search->discovery->services, service, entry);
    search->depths[search->count] = depth;
    search->reached[search->count++] = service;
    return true;
}

static bool make_target(const struct service *service, const struct portal *portal,
                        struct target *target)
{
    const char *host = portal->address[0] ? portal->address : service->target.settings.url.host;
    char *address = tcp_url_format(host, portal->port, portal->nqn);
    struct error ignored;

    *target = service->target;

    int result = target_set_address(target, address, &ignored);

    free(address);
    return result == 0;
}

/* One more than the set can use is enough for it to say that its limit was passed. */
static void follow_log(struct search *search, size_t index, struct target_list *wanted)
{
    struct service *service = search->reached[index];
    struct target target;

    service->referrals_left_out = 0;
    for (size_t i = 0; i < service->log.count; i++) {
        const struct portal *portal = &service->log.portals[i];

        if (portal->kind > PORTAL_REFERRAL || !make_target(service, portal, &target))
            continue;
        if (portal->kind == PORTAL_REFERRAL)
            service->referrals_left_out += !reach(search, &target, search->depths[index] + 1);
        else if (wanted->count <= TARGET_SET_MAX_ASSOCIATIONS &&
                 target_admits(search->entry, portal->nqn) && !target_list_find(wanted, &target))
            target_list_add(wanted, &target);
    }
    explicit_bzero(&target, sizeof(target));
}

static bool all_have_answered(const struct discovery *discovery)
{
    const struct service *service;

    TAILQ_FOREACH(service, &discovery->services, entry) {
        if (!service->has_answered)
            return false;
    }
    return true;
}

/* Starts from the entries each time, so whatever only a withdrawn referral led to is dropped. */
static void review(struct deferred *deferred)
{
    struct discovery *discovery = container_of(deferred, struct discovery, review);
    struct service_list unused = TAILQ_HEAD_INITIALIZER(unused);
    struct target_list wanted = {0};

    TAILQ_CONCAT(&unused, &discovery->services, entry);
    for (size_t i = 0; i < discovery->entries.count; i++) {
        struct search search = {discovery, &discovery->entries.items[i], .unused = &unused};

        reach(&search, search.entry, 0);
        for (size_t next = 0; next < search.count; next++)
            follow_log(&search, next, &wanted);
    }
    services_free(&unused);
    if (!discovery->closed) {
        target_source_want(discovery->source, &wanted, all_have_answered(discovery));
    } else if (!discovery->readers_closing) {
        discovery->closed(discovery->closed_context);
        free(discovery);
    }
}

struct discovery *discovery_open(struct loop *loop, struct target_source *source)
{
    struct discovery *discovery = xcalloc(1, sizeof(*discovery));

    *discovery = (struct discovery){.loop = loop,
                                    .source = source,
                                    .services = TAILQ_HEAD_INITIALIZER(discovery->services),
                                    .review = {.run = review}};
    return discovery;
}

void discovery_set_entries(struct discovery *discovery, struct target_list *entries)
{
    struct service *service;

    target_list_clear(&discovery->entries);
    discovery->entries = *entries;
    *entries = (struct target_list){0};
    TAILQ_FOREACH(service, &discovery->services, entry)
        discovery_reader_refresh(service->reader);
    review_soon(discovery);
}

bool discovery_has_entries(const struct discovery *discovery)
{
    return discovery->entries.count;
}

static void report_service(const struct service *service, targets_warning_callback *report,
                           void *context)
{
    const char *address = service->target.address;
    size_t malformed = 0;

    for (size_t i = 0; i < service->log.count; i++)
        malformed += service->log.portals[i].kind == PORTAL_MALFORMED;
    if (service->problem[0])
        targets_warn(report, context, "discovery at %s fails: %s", address, service->problem);
    if (malformed)
        targets_warn(report, context, "the discovery log of %s has malformed entries (%zu)",
                     address, malformed);
    if (service->log.unread)
        targets_warn(report, context,
                     "only the first %d entries of the discovery log of %s are used",
                     DISCOVERY_MAX_ENTRIES, address);
    if (service->referrals_left_out)
        targets_warn(report, context,
                     "referrals of %s are not followed (%zu): the limits are %d in a row, and %d "
                     "discovery controllers for an entry",
                     address, service->referrals_left_out, DISCOVERY_MAX_DEPTH,
                     DISCOVERY_MAX_CONTROLLERS);
}

void discovery_report(const struct discovery *discovery, targets_warning_callback *report,
                      void *context)
{
    const struct service *service;

    TAILQ_FOREACH(service, &discovery->services, entry)
        report_service(service, report, context);
}

void discovery_close(struct discovery *discovery, void (*closed)(void *context), void *context)
{
    discovery->closed = closed;
    discovery->closed_context = context;
    target_list_clear(&discovery->entries);
    review_soon(discovery);
}
