#include "target_set.h"

#include "reachd/base/log.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define DRAIN_POLL_SECONDS 0.02
#define LIMIT_WARNING "some targets are not connected: the limit is %d associations"

/* A member passes through these in order. It skips draining only when the whole set closes. */
enum member_state {
    MEMBER_STARTING, /* its transport has yet to add the link */
    MEMBER_OPEN,
    MEMBER_DRAINING, /* the listener has been told that the link is gone */
    MEMBER_CLOSING,
};

struct member {
    struct target_set *set;
    enum member_state state;
    struct target target;
    struct transport *transport;
    struct link *link;
    struct link_listener listener;
    TAILQ_ENTRY(member) entry;
};

struct target_source {
    struct target_set *set;
    struct target_list wanted;
    bool has_answered;
    TAILQ_ENTRY(target_source) entry;
};

struct target_set {
    struct loop *loop;
    struct link_listener *listener;
    TAILQ_HEAD(, target_source) sources;
    TAILQ_HEAD(, member) members;
    size_t left_out; /* targets past the limit, as last logged */
    bool has_scanned;
    struct deferred review;
    ev_timer drain_poll;
    void (*closed)(void *context); /* set once closing */
    void *closed_context;
};

static void review_soon(struct target_set *set)
{
    loop_defer(set->loop, &set->review);
}

static void member_advance(struct member *member, enum member_state state)
{
    assert(state > member->state);
    member->state = state;
}

static void on_link_added(struct link_listener *listener, struct link *link)
{
    struct member *member = container_of(listener, struct member, listener);
    struct link_listener *above = member->set->listener;

    if (member->state != MEMBER_STARTING)
        return;
    member_advance(member, MEMBER_OPEN);
    member->link = link;
    link->address = member->target.address;
    above->added(above, link);
}

static void on_link_event(struct link_listener *listener, struct link *link, enum link_event event,
                          uint32_t notice)
{
    struct member *member = container_of(listener, struct member, listener);
    struct link_listener *above = member->set->listener;

    if (member->state == MEMBER_OPEN)
        above->event(above, link, event, notice);
}

static void on_transport_scanned(struct link_listener *listener)
{
    review_soon(container_of(listener, struct member, listener)->set);
}

static void member_start(struct target_set *set, const struct target *target)
{
    struct member *member = xcalloc(1, sizeof(*member));
    char *name = target_name(target);

    *member = (struct member){.set = set,
                              .target = *target,
                              .listener = {.added = on_link_added,
                                           .event = on_link_event,
                                           .scanned = on_transport_scanned}};
    member->transport =
        tcp_transport_connect(set->loop, name, &target->settings, &member->listener);
    TAILQ_INSERT_TAIL(&set->members, member, entry);
    if (set->has_scanned)
        log_info("connecting to %s", name);
    free(name);
}

static void member_drain(struct member *member)
{
    struct link_listener *above = member->set->listener;

    member_advance(member, MEMBER_DRAINING);
    above->event(above, member->link, LINK_REMOVED, 0);
}

static void on_member_closed(void *context)
{
    struct member *member = context;

    TAILQ_REMOVE(&member->set->members, member, entry);
    review_soon(member->set);
    explicit_bzero(member, sizeof(*member));
    free(member);
}

static void member_close(struct member *member)
{
    if (member->state == MEMBER_OPEN)
        member_drain(member);
    member_advance(member, MEMBER_CLOSING);
    member->transport->close(member->transport, on_member_closed, member);
}

/* The settings that apply on the path of `target`, or NULL if no source wants that path. */
static const struct target *find_wanted(const struct target_set *set, const struct target *target)
{
    const struct target_source *source;

    TAILQ_FOREACH(source, &set->sources, entry) {
        const struct target *found = target_list_find(&source->wanted, target);

        if (found)
            return found;
    }
    return NULL;
}

static bool has_member_for(const struct target_set *set, const struct target *target)
{
    const struct member *member;

    TAILQ_FOREACH(member, &set->members, entry) {
        if (tcp_settings_same_path(&member->target.settings, &target->settings))
            return true;
    }
    return false;
}

static void drain_if_unwanted(struct member *member)
{
    const struct target *wanted = find_wanted(member->set, &member->target);

    if (wanted && tcp_settings_equal(&wanted->settings, &member->target.settings))
        return;
    log_info("disconnecting from %s: %s", member->link->name,
             wanted ? "its settings have changed" : "it is no longer wanted");
    member_drain(member);
}

/* Closing a transport would cut short its wait for late writes, so only an idle one is closed. */
static void close_unwanted(struct target_set *set)
{
    struct member *member;

    ev_timer_stop(loop_ev(set->loop), &set->drain_poll);
    TAILQ_FOREACH(member, &set->members, entry) {
        if (member->state == MEMBER_OPEN)
            drain_if_unwanted(member);
        if (member->state != MEMBER_DRAINING)
            continue;
        if (tcp_transport_is_idle(member->transport))
            member_close(member);
        else
            ev_timer_again(loop_ev(set->loop), &set->drain_poll);
    }
}

static void start_wanted(struct target_set *set)
{
    const struct target_source *source;
    const struct member *member;
    size_t count = 0, left_out = 0;

    TAILQ_FOREACH(member, &set->members, entry)
        count++;
    TAILQ_FOREACH(source, &set->sources, entry) {
        for (size_t i = 0; i < source->wanted.count; i++) {
            if (has_member_for(set, &source->wanted.items[i]))
                continue;
            if (count++ < TARGET_SET_MAX_ASSOCIATIONS)
                member_start(set, &source->wanted.items[i]);
            else
                left_out++;
        }
    }
    if (left_out > set->left_out)
        log_warning(LIMIT_WARNING, TARGET_SET_MAX_ASSOCIATIONS);
    set->left_out = left_out;
}

static bool is_first_scan_over(const struct target_set *set)
{
    const struct target_source *source;
    const struct member *member;

    TAILQ_FOREACH(source, &set->sources, entry) {
        if (!source->has_answered)
            return false;
    }
    TAILQ_FOREACH(member, &set->members, entry) {
        if (member->state == MEMBER_STARTING)
            return false;
    }
    return true;
}

static void source_free(struct target_source *source)
{
    target_list_clear(&source->wanted);
    free(source);
}

static void finish_closing(struct target_set *set)
{
    void (*closed)(void *context) = set->closed;
    void *context = set->closed_context;
    struct member *member;

    TAILQ_FOREACH(member, &set->members, entry) {
        if (member->state != MEMBER_CLOSING)
            member_close(member);
    }
    if (!TAILQ_EMPTY(&set->members))
        return;
    for (struct target_source *source = TAILQ_FIRST(&set->sources), *next; source; source = next) {
        next = TAILQ_NEXT(source, entry);
        source_free(source);
    }
    free(set);
    closed(context);
}

static void review(struct deferred *deferred)
{
    struct target_set *set = container_of(deferred, struct target_set, review);

    if (set->closed) {
        finish_closing(set);
        return;
    }
    close_unwanted(set);
    start_wanted(set);
    if (!set->has_scanned && is_first_scan_over(set)) {
        set->has_scanned = true;
        set->listener->scanned(set->listener);
    }
}

static void on_drain_poll(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    review_soon(container_of(timer, struct target_set, drain_poll));
}

struct target_set *target_set_open(struct loop *loop, struct link_listener *listener)
{
    struct target_set *set = xcalloc(1, sizeof(*set));

    *set = (struct target_set){.loop = loop,
                               .listener = listener,
                               .sources = TAILQ_HEAD_INITIALIZER(set->sources),
                               .members = TAILQ_HEAD_INITIALIZER(set->members),
                               .review = {.run = review}};
    ev_timer_init(&set->drain_poll, on_drain_poll, 0, DRAIN_POLL_SECONDS);
    review_soon(set);
    return set;
}

void target_set_close(struct target_set *set, void (*closed)(void *context), void *context)
{
    set->closed = closed;
    set->closed_context = context;
    ev_timer_stop(loop_ev(set->loop), &set->drain_poll);
    review_soon(set);
}

struct target_source *target_set_add_source(struct target_set *set)
{
    struct target_source *source = xcalloc(1, sizeof(*source));

    source->set = set;
    TAILQ_INSERT_TAIL(&set->sources, source, entry);
    return source;
}

void target_source_want(struct target_source *source, struct target_list *list, bool is_complete)
{
    target_list_clear(&source->wanted);
    source->wanted = *list;
    source->has_answered |= is_complete;
    *list = (struct target_list){0};
    review_soon(source->set);
}

bool target_source_is_preceded(const struct target_source *source, const struct target *target)
{
    for (const struct target_source *earlier = TAILQ_FIRST(&source->set->sources);
         earlier != source; earlier = TAILQ_NEXT(earlier, entry)) {
        for (size_t i = 0; i < earlier->wanted.count; i++) {
            if (tcp_url_equal(&earlier->wanted.items[i].settings.url, &target->settings.url))
                return true;
        }
    }
    return false;
}

void target_set_report(const struct target_set *set, targets_warning_callback *report,
                       void *context)
{
    if (set->left_out)
        targets_warn(report, context, LIMIT_WARNING, TARGET_SET_MAX_ASSOCIATIONS);
}

void target_set_retry(struct target_set *set)
{
    struct member *member;

    TAILQ_FOREACH(member, &set->members, entry) {
        if (member->state == MEMBER_OPEN)
            tcp_transport_retry(member->transport);
    }
}
