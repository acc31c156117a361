/* The link to one target: finds its addresses, and starts associations while it is open. */
#include "association.h"

#include "reachd/base/log.h"
#include "reachd/base/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* The most that Linux's target takes in one command, whatever its MDTS says. */
#define MAX_TRANSFER (4 * MIB)
#define RETRY_GROWTH 1.5
/* An association that lasted this long makes the next reconnect a quick one again. */
#define STABLE_SECONDS 1.0

/* The ways to derive a configured TLS key, in the order in which they are tried. */
static const struct tls_key_form key_forms[] = {{.identity_version = 1},
                                                {.identity_version = 1, .is_legacy = true},
                                                {.identity_version = 0},
                                                {.identity_version = 0, .is_legacy = true}};

struct tcp_transport {
    struct transport transport;
    struct link link;
    struct channel admin, io;
    struct loop *loop;
    struct link_listener *listener;
    struct tcp_timing timing;
    char *name;
    char problem[ERROR_MESSAGE_SIZE];

    /* While `resolving`, the helper thread owns the members that follow it. */
    struct work resolve;
    bool resolving;
    struct tcp_settings settings;
    struct addrinfo *addresses;
    struct error resolve_error;

    const struct addrinfo *next_address; /* to try before the round counts as failed */
    struct tcp_association *association;
    bool up;
    bool read_queue_refused;  /* since the link was last up */
    bool secret_refused;      /* in the latest attempt */
    size_t key_form;          /* the index of the one that last worked */
    size_t key_forms_refused; /* in this attempt */
    double up_since, retry_delay;
    ev_timer retry;

    struct request_list refused;
    struct deferred start, complete_refused, stop, finish;
    void (*closed)(void *context); /* set once closing */
    void *closed_context;
};

static void notify(struct tcp_transport *tcp, enum link_event event, uint32_t notice)
{
    if (!tcp->closed)
        tcp->listener->event(tcp->listener, &tcp->link, event, notice);
}

/* A failure that is the same as the last one is not reported again. */
static void report_down(struct tcp_transport *tcp, const struct error *error)
{
    char problem[sizeof(tcp->problem)];

    text_escape(problem, sizeof(problem), error->message);
    if (tcp->link.problem && strcmp(problem, tcp->link.problem) == 0)
        return;
    memcpy(tcp->problem, problem, sizeof(problem));
    tcp->link.problem = tcp->problem;
    notify(tcp, LINK_DOWN, 0);
}

static void retry_later(struct tcp_transport *tcp)
{
    ev_timer_set(&tcp->retry, tcp->secret_refused ? tcp->timing.refused_retry : tcp->retry_delay,
                 0);
    tcp->secret_refused = false;
    ev_timer_start(loop_ev(tcp->loop), &tcp->retry);
    tcp->retry_delay = MIN(tcp->retry_delay * RETRY_GROWTH, tcp->timing.longest_retry);
}

static size_t next_key_form(const struct tcp_transport *tcp)
{
    return (tcp->key_form + tcp->key_forms_refused) % ARRAY_SIZE(key_forms);
}

static void on_up(void *context)
{
    struct tcp_transport *tcp = context;

    tcp->up = true;
    tcp->key_form = next_key_form(tcp);
    tcp->key_forms_refused = 0;
    tcp->read_queue_refused = false;
    tcp->up_since = monotonic_now();
    tcp->link.problem = NULL;
    tcp->link.notices = "aer";
    notify(tcp, LINK_UP, 0);
}

static void on_notice(void *context, uint32_t notice)
{
    notify(context, LINK_NOTICE, notice);
}

static void on_no_notices(void *context)
{
    struct tcp_transport *tcp = context;

    tcp->link.notices = NULL;
}

/* A TLS handshake offers one form of the key, and a target does not say which it wants. */
static bool try_another_key_form(struct tcp_transport *tcp)
{
    if (tcp->settings.tls_key.identity[0] || ++tcp->key_forms_refused == ARRAY_SIZE(key_forms))
        return false;
    tcp->next_address = tcp->association->spec.address;
    return true;
}

static void on_down(void *context, const struct error *cause, bool reached)
{
    struct tcp_transport *tcp = context;
    struct error error = *cause;

    if (cause->code == ENOKEY && try_another_key_form(tcp))
        return;
    if (cause->code == ENOKEY)
        error_format(&error, EKEYREJECTED, "the target does not accept the tls-key for %s: %s",
                     tcp->settings.host.nqn, cause->message);
    tcp->key_forms_refused = 0;
    tcp->secret_refused = error.code == EKEYREJECTED;
    if (tcp->up && monotonic_now() - tcp->up_since >= STABLE_SECONDS)
        tcp->retry_delay = tcp->timing.first_retry;
    tcp->up = false;
    if (reached)
        tcp->next_address = NULL;
    if (!tcp->next_address)
        report_down(tcp, &error);
}

/* A target may end the whole association over one connection, so a new one starts without it. */
static void on_read_queue_refused(void *context, const struct error *error)
{
    struct tcp_transport *tcp = context;

    log_info("%s gave no second I/O queue, so reads and writes will share one: %s", tcp->name,
             error->message);
    tcp->read_queue_refused = true;
    tcp->next_address = tcp->association->spec.address;
}

static void connect_next(void *context);

static void try_next_address(struct tcp_transport *tcp)
{
    static const struct tcp_association_events events = {.up = on_up,
                                                         .notice = on_notice,
                                                         .no_notices = on_no_notices,
                                                         .down = on_down,
                                                         .read_queue_refused =
                                                             on_read_queue_refused,
                                                         .ended = connect_next};
    const struct tcp_association_spec spec = {.loop = tcp->loop,
                                              .timing = &tcp->timing,
                                              .address = tcp->next_address,
                                              .settings = &tcp->settings,
                                              .key_form = key_forms[next_key_form(tcp)],
                                              .wants_read_queue = !tcp->read_queue_refused,
                                              .events = &events,
                                              .context = tcp};
    struct error error;

    tcp->next_address = spec.address->ai_next;
    if (tcp_association_start(&spec, &tcp->association, &error) < 0)
        on_down(tcp, &error, false);
}

/* Tries the next address, waits to retry, or finishes closing. Nothing else is under way. */
static void connect_next(void *context)
{
    struct tcp_transport *tcp = context;

    tcp->association = NULL;
    while (!tcp->closed && tcp->next_address && !tcp->association)
        try_next_address(tcp);
    if (tcp->closed)
        loop_defer(tcp->loop, &tcp->finish);
    else if (!tcp->association)
        retry_later(tcp);
}

static void resolve(struct work *work)
{
    struct tcp_transport *tcp = container_of(work, struct tcp_transport, resolve);
    const struct tcp_url *url = &tcp->settings.url;
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};

    /* No address is looked up, and so none is tried, until the host has a name. */
    if (tcp_host_load(&tcp->settings.host, &tcp->resolve_error) < 0)
        return;
    if (tcp->addresses)
        freeaddrinfo(tcp->addresses);

    int result = getaddrinfo(url->host, url->port, &hints, &tcp->addresses);

    if (result) {
        tcp->addresses = NULL;
        error_format(&tcp->resolve_error, EHOSTUNREACH, "cannot resolve %s: %s", url->host,
                     result == EAI_SYSTEM ? strerror(errno) : gai_strerror(result));
    }
}

static void on_resolved(struct work *work)
{
    struct tcp_transport *tcp = container_of(work, struct tcp_transport, resolve);

    tcp->resolving = false;
    tcp->next_address = tcp->addresses;
    if (!tcp->addresses)
        report_down(tcp, &tcp->resolve_error);
    connect_next(tcp);
}

static void on_retry(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tcp_transport *tcp = container_of(timer, struct tcp_transport, retry);

    (void)ev, (void)events;
    tcp->resolving = true;
    loop_offload(tcp->loop, &tcp->resolve);
}

static void start(struct deferred *deferred)
{
    struct tcp_transport *tcp = container_of(deferred, struct tcp_transport, start);

    if (!tcp->closed)
        ev_timer_start(loop_ev(tcp->loop), &tcp->retry);
    tcp->listener->added(tcp->listener, &tcp->link);
    tcp->listener->scanned(tcp->listener);
}

static int check_request(const struct tcp_transport *tcp, const struct request *request)
{
    enum tcp_direction direction = tcp_request_direction(request);

    /* Fabrics carry metadata only within the blocks. */
    if (request->metadata_length || direction == TCP_BOTH_WAYS)
        return -ENOTSUP;
    if (request->data_length > MAX_TRANSFER || (request->data_length && direction == TCP_NO_DATA))
        return -EINVAL;
    return tcp->up ? 0 : -ENOTCONN;
}

static void submit(struct tcp_transport *tcp, struct channel *channel, struct request *request)
{
    request->channel = channel;
    request->result = 0;
    request->status = check_request(tcp, request);
    if (request->status) {
        TAILQ_INSERT_TAIL(&tcp->refused, request, entry);
        loop_defer(tcp->loop, &tcp->complete_refused);
        return;
    }
    if (channel == &tcp->io)
        tcp_association_submit_io(tcp->association, request);
    else
        tcp_connection_submit(&tcp->association->admin, request);
}

static void submit_admin(struct channel *channel, struct request *request)
{
    submit(container_of(channel, struct tcp_transport, admin), channel, request);
}

static void submit_io(struct channel *channel, struct request *request)
{
    submit(container_of(channel, struct tcp_transport, io), channel, request);
}

static void complete_refused(struct deferred *deferred)
{
    request_list_complete(&container_of(deferred, struct tcp_transport, complete_refused)->refused);
}

static int find_namespace(struct link *link, uint32_t nsid, struct link_namespace *out)
{
    struct tcp_transport *tcp = container_of(link, struct tcp_transport, link);

    (void)nsid;
    if (tcp->settings.url.discovery)
        return -ENOENT;
    *out = (struct link_namespace){.channel = &tcp->io};
    return 0;
}

/* A reset cannot go unseen here: it fails every command until LINK_DOWN has been delivered. */
static void drain_events(struct link *link)
{
    (void)link;
}

bool tcp_transport_is_idle(const struct transport *transport)
{
    const struct tcp_transport *tcp = container_of(transport, struct tcp_transport, transport);
    const struct tcp_association *association = tcp->association;

    return TAILQ_EMPTY(&tcp->refused) &&
           (!association || (tcp_queue_is_empty(&association->io.queue) &&
                             tcp_queue_is_empty(&association->reads.queue)));
}

void tcp_transport_retry(struct transport *transport)
{
    struct tcp_transport *tcp = container_of(transport, struct tcp_transport, transport);

    if (!ev_is_active(&tcp->retry))
        return;
    ev_timer_stop(loop_ev(tcp->loop), &tcp->retry);
    ev_timer_set(&tcp->retry, 0, 0);
    ev_timer_start(loop_ev(tcp->loop), &tcp->retry);
}

static void finish(struct deferred *deferred)
{
    struct tcp_transport *tcp = container_of(deferred, struct tcp_transport, finish);
    void (*closed)(void *context) = tcp->closed;
    void *context = tcp->closed_context;

    if (tcp->association || tcp->resolving)
        return;
    if (tcp->stop.pending || tcp->complete_refused.pending) {
        loop_defer(tcp->loop, &tcp->finish);
        return;
    }
    if (tcp->addresses)
        freeaddrinfo(tcp->addresses);
    free(tcp->name);
    explicit_bzero(&tcp->settings, sizeof(tcp->settings));
    free(tcp);
    closed(context);
}

static void stop(struct deferred *deferred)
{
    struct tcp_transport *tcp = container_of(deferred, struct tcp_transport, stop);

    tcp->up = false;
    tcp->listener->event(tcp->listener, &tcp->link, LINK_REMOVED, 0);
    if (tcp->association)
        tcp_association_shut_down(tcp->association);
    loop_defer(tcp->loop, &tcp->finish);
}

static void close_transport(struct transport *transport, void (*closed)(void *context),
                            void *context)
{
    struct tcp_transport *tcp = container_of(transport, struct tcp_transport, transport);

    tcp->closed = closed;
    tcp->closed_context = context;
    ev_timer_stop(loop_ev(tcp->loop), &tcp->retry);
    loop_defer(tcp->loop, &tcp->stop);
}

struct transport *tcp_transport_connect_timed(struct loop *loop, const char *name,
                                              const struct tcp_settings *settings,
                                              const struct tcp_timing *timing,
                                              struct link_listener *listener)
{
    static const struct link_ops ops = {.find_namespace = find_namespace,
                                        .drain_events = drain_events};
    struct tcp_transport *tcp = xcalloc(1, sizeof(*tcp));
    char *own_name = xstrdup(name);

    *tcp = (struct tcp_transport){
        .transport = {.close = close_transport},
        .link = {.ops = &ops,
                 .transport = "tcp",
                 .name = own_name,
                 .address = own_name,
                 .notices = "aer",
                 .admin = &tcp->admin},
        .admin = {.submit = submit_admin, .max_transfer = MAX_TRANSFER},
        .io = {.submit = submit_io, .max_transfer = MAX_TRANSFER},
        .loop = loop,
        .listener = listener,
        .timing = *timing,
        .settings = *settings,
        .name = own_name,
        .resolve = {.run = resolve, .done = on_resolved},
        .retry_delay = timing->first_retry,
        .start = {.run = start},
        .complete_refused = {.run = complete_refused},
        .stop = {.run = stop},
        .finish = {.run = finish},
    };
    TAILQ_INIT(&tcp->refused);
    ev_timer_init(&tcp->retry, on_retry, 0, 0);
    loop_defer(loop, &tcp->start);
    return &tcp->transport;
}

struct transport *tcp_transport_connect(struct loop *loop, const char *name,
                                        const struct tcp_settings *settings,
                                        struct link_listener *listener)
{
    static const struct tcp_timing timing = {.connect = 10,
                                             .keep_alive = 5,
                                             .tick = 2,
                                             .silence = 10,
                                             .command = 30,
                                             .shutdown = 1,
                                             .first_retry = 0.005,
                                             .longest_retry = 2,
                                             .refused_retry = 15};

    return tcp_transport_connect_timed(loop, name, settings, &timing, listener);
}
