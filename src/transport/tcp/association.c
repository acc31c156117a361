#include "association.h"

#include "handshake.h"

#include "reachd/base/log.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define COMPUTE_POLL_SECONDS 0.01

static struct ev_loop *ev_of(const struct tcp_association *association)
{
    return loop_ev(association->spec.loop);
}

void tcp_association_set_deadline(struct tcp_association *association, double seconds)
{
    struct ev_loop *ev = ev_of(association);

    ev_timer_stop(ev, &association->deadline);
    ev_now_update(ev);
    ev_timer_set(&association->deadline, seconds, 0);
    ev_timer_start(ev, &association->deadline);
}

static void destroy(struct tcp_association *association)
{
    explicit_bzero(association, sizeof(*association));
    free(association);
}

static void end(struct tcp_association *association)
{
    struct tcp_association_spec spec = association->spec;

    tcp_connection_release(&association->io);
    tcp_connection_release(&association->reads);
    tcp_connection_release(&association->admin);
    destroy(association);
    spec.events->ended(spec.context);
}

/* A daemon that is stopping does not wait long for a target that is gone. */
static void wait_at_most(struct tcp_association *association, double seconds)
{
    if (association->leaving)
        seconds = MIN(seconds, association->spec.timing->shutdown);
    tcp_association_set_deadline(association, seconds);
}

/*
 * A write that was in flight must not land after its request has completed: by then the blocks may
 * belong to another job. So such requests are held until the target has noticed the loss, which it
 * shows by closing its half or must have done when its keep-alive timer expired, and then for the
 * time that it says it needs to stop its commands.
 */
static void on_connection_closed(struct tcp_connection *connection)
{
    struct tcp_association *association = connection->owner;

    if (association->admin.state != TCP_CLOSED || association->io.state != TCP_CLOSED ||
        association->reads.state != TCP_CLOSED)
        return;

    double wait = association->loss_noticed_by > 0 ? association->controller.quiesce : 0;

    if (!association->io.peer_closed)
        wait += MAX(association->loss_noticed_by - monotonic_now(), 0.0);
    association->state = ASSOCIATION_QUIESCING;
    wait_at_most(association, wait);
}

/* The requests fail and are sent again, so only this line shows that the network damages data. */
static void report_damage(struct tcp_association *association)
{
    const struct tcp_url *url = &association->spec.settings->url;
    uint64_t count = association->admin.receiver.damaged_pdus +
                     association->io.receiver.damaged_pdus +
                     association->reads.receiver.damaged_pdus;

    if (count > association->damage_reported)
        log_warning("data from %s port %s was damaged on its way: %" PRIu64 " wrong digests so far",
                    url->host, url->port, count);
    association->damage_reported = count;
}

void tcp_association_close(struct tcp_association *association)
{
    association->state = ASSOCIATION_CLOSING;
    report_damage(association);
    ev_timer_stop(ev_of(association), &association->deadline);
    ev_timer_stop(ev_of(association), &association->tick);
    ev_timer_stop(ev_of(association), &association->handshake.repeat);
    tcp_connection_abort(&association->admin);
    tcp_connection_abort(&association->reads);
    if (!tcp_queue_may_write(&association->io.queue)) {
        tcp_connection_abort(&association->io);
        return;
    }
    association->loss_noticed_by = monotonic_now() + association->controller.keep_alive_expiry;
    tcp_connection_drain(&association->io);
    wait_at_most(association, association->controller.keep_alive_expiry);
}

void tcp_association_fail(struct tcp_association *association, const struct error *error)
{
    const struct tcp_association_spec *spec = &association->spec;
    bool was_starting = association->state == ASSOCIATION_STARTING;

    if (association->state >= ASSOCIATION_CLOSING)
        return;
    tcp_association_close(association);
    if (association->leaving)
        return;
    if (was_starting && association->has_read_queue)
        spec->events->read_queue_refused(spec->context, error);
    else
        spec->events->down(spec->context, error, association->admin.established);
}

static void on_connection_failed(struct tcp_connection *connection, const struct error *error)
{
    struct tcp_association *association = connection->owner;
    struct error explained = *error;

    if (association->state == ASSOCIATION_STARTING)
        tcp_handshake_explain(association, &explained);
    tcp_association_fail(association, &explained);
}

static void fail_to_start(struct tcp_association *association)
{
    struct error error;

    if (!association->admin.established)
        error_format(&error, ETIMEDOUT, "cannot connect: no answer within %g s",
                     association->spec.timing->connect);
    else if (association->admin.tls && !tls_stream_is_established(association->admin.tls))
        error_format(&error, ETIMEDOUT,
                     "no TLS handshake within %g s: the target is hung, or has no TLS on this port",
                     association->spec.timing->connect);
    else if (!association->admin.queue.max_h2c_data)
        error_format(&error, ETIMEDOUT, "no NVMe/TCP greeting within %g s: the target is hung%s",
                     association->spec.timing->connect,
                     association->admin.tls ? "" : ", or requires TLS");
    else
        error_format(&error, ETIMEDOUT, "the controller did not come up in time (last command: %s)",
                     association->handshake.command_name);
    tcp_association_fail(association, &error);
}

static void on_deadline(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tcp_association *association = container_of(timer, struct tcp_association, deadline);

    (void)ev, (void)events;
    if (association->state == ASSOCIATION_STARTING)
        fail_to_start(association);
    else if (association->state == ASSOCIATION_SHUTTING_DOWN)
        tcp_association_close(association);
    else if (association->state == ASSOCIATION_CLOSING)
        tcp_connection_abort(&association->io);
    else if (association->handshake.computing)
        tcp_association_set_deadline(association, COMPUTE_POLL_SECONDS);
    else
        end(association);
}

static void submit_own(struct tcp_own_request *own)
{
    if (own->in_flight)
        return;
    own->in_flight = true;
    tcp_connection_submit_first(&own->association->admin, &own->request);
}

static void on_keep_alive_done(struct request *request)
{
    struct tcp_own_request *own = container_of(request, struct tcp_own_request, request);
    struct error error;

    own->in_flight = false;
    own->association->keep_alive_age = 0;
    if (request->status > 0) {
        tcp_refused(&error, "Keep Alive", request->status);
        tcp_association_fail(own->association, &error);
    }
}

static void on_aer_done(struct request *request)
{
    struct tcp_own_request *own = container_of(request, struct tcp_own_request, request);
    struct tcp_association *association = own->association;
    const struct tcp_association_spec *spec = &association->spec;
    uint32_t notice = request->result;

    if (association->state != ASSOCIATION_UP)
        return;
    /* One that is refused for good counts as in flight, so that it is never sent again. */
    if (status_has_dnr(request->status)) {
        if (++association->aers_refused == association->controller.aer_count)
            spec->events->no_notices(spec->context);
        return;
    }
    own->in_flight = false;
    /* After another error the next tick sends it again; the controller keeps its events. */
    if (request->status)
        return;
    submit_own(own);
    spec->events->notice(spec->context, notice);
}

static void submit_aers(struct tcp_association *association)
{
    for (uint32_t i = 0; i < association->controller.aer_count; i++)
        submit_own(&association->aers[i]);
}

/* Counting ticks, not seconds, keeps a daemon that was suspended from blaming the target. */
static bool is_overdue(const struct tcp_timing *timing, uint32_t age, double limit)
{
    return (age - 1.0) * timing->tick >= limit;
}

static const struct tcp_slot *older(const struct tcp_slot *a, const struct tcp_slot *b)
{
    return !a || (b && b->age > a->age) ? b : a;
}

static int check_timeouts(struct tcp_association *association, struct error *error)
{
    const struct tcp_timing *timing = association->spec.timing;
    const struct tcp_slot *admin = tcp_queue_age(&association->admin.queue);
    const struct tcp_slot *io =
        older(tcp_queue_age(&association->io.queue), tcp_queue_age(&association->reads.queue));
    const struct tcp_slot *oldest = older(io, admin);

    if (association->keep_alive.in_flight &&
        is_overdue(timing, ++association->keep_alive_age, timing->silence))
        return error_set(error, ETIMEDOUT, "the target answered no Keep Alive for %g s",
                         timing->silence);
    if (oldest && is_overdue(timing, oldest->age, timing->command))
        return error_set(error, ETIMEDOUT, "the %s command %02Xh timed out after %g s",
                         oldest == io ? "I/O" : "admin", oldest->request->command.opcode,
                         timing->command);
    return 0;
}

static void on_tick(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tcp_association *association = container_of(timer, struct tcp_association, tick);
    struct error error;

    (void)ev, (void)events;
    report_damage(association);
    if (check_timeouts(association, &error) < 0) {
        tcp_association_fail(association, &error);
        return;
    }
    if (association->state == ASSOCIATION_UP)
        submit_aers(association);
    submit_own(&association->keep_alive);
}

void tcp_association_keep_alive(struct tcp_association *association)
{
    ev_timer_again(ev_of(association), &association->tick);
}

void tcp_association_ready(struct tcp_association *association)
{
    association->state = ASSOCIATION_UP;
    ev_timer_stop(ev_of(association), &association->deadline);
    submit_aers(association);
    association->spec.events->up(association->spec.context);
}

void tcp_association_submit_io(struct tcp_association *association, struct request *request)
{
    bool goes_apart = association->has_read_queue && request->command.opcode == nvme_cmd_read;

    tcp_connection_submit(goes_apart ? &association->reads : &association->io, request);
}

void tcp_association_shut_down(struct tcp_association *association)
{
    association->leaving = true;
    if (association->state == ASSOCIATION_STARTING) {
        tcp_association_close(association);
    } else if (association->state == ASSOCIATION_UP) {
        association->state = ASSOCIATION_SHUTTING_DOWN;
        ev_timer_stop(ev_of(association), &association->tick);
        tcp_association_set_deadline(association, association->spec.timing->shutdown);
        tcp_handshake_shut_down(association);
    } else if (ev_is_active(&association->deadline)) {
        wait_at_most(association, ev_timer_remaining(ev_of(association), &association->deadline));
    }
}

static struct tcp_own_request own_request(struct tcp_association *association, uint8_t opcode,
                                          void (*done)(struct request *request))
{
    return (struct tcp_own_request){.request = {.command = {.opcode = opcode}, .done = done},
                                    .association = association};
}

static int derive_tls_key(struct tcp_association *association, struct error *error)
{
    const struct tcp_settings *settings = association->spec.settings;

    association->tls_key = settings->tls_key;
    if (!settings->tls_key.secret.length || settings->tls_key.identity[0] ||
        tls_key_derive(&settings->tls_key.secret, association->spec.key_form, settings->host.nqn,
                       settings->url.nqn, &association->tls_key))
        return 0;
    return error_set(error, ENOTSUP, "OpenSSL cannot derive the TLS key");
}

int tcp_association_start(const struct tcp_association_spec *spec, struct tcp_association **out,
                          struct error *error)
{
    static const struct tcp_connection_events events = {.failed = on_connection_failed,
                                                        .closed = on_connection_closed};
    const struct tcp_settings *settings = spec->settings;
    struct tcp_association *association = xcalloc(1, sizeof(*association));

    association->spec = *spec;
    association->admin = association->io = association->reads = (struct tcp_connection){
        .loop = spec->loop,
        .settings = settings,
        .tls_key = settings->tls_key.secret.length ? &association->tls_key : NULL,
        .events = &events,
        .owner = association};
    association->keep_alive = own_request(association, nvme_admin_keep_alive, on_keep_alive_done);
    for (size_t i = 0; i < TCP_MAX_AERS; i++)
        association->aers[i] = own_request(association, nvme_admin_async_event, on_aer_done);
    ev_timer_init(&association->deadline, on_deadline, 0, 0);
    ev_timer_init(&association->tick, on_tick, 0, spec->timing->tick);

    int result = derive_tls_key(association, error);

    if (result == 0)
        result = tcp_connection_open(&association->admin, spec->address, TCP_ADMIN_QUEUE,
                                     TCP_ADMIN_DEPTH, error);
    if (result < 0) {
        destroy(association);
        return result;
    }
    tcp_association_set_deadline(association, spec->timing->connect);
    tcp_handshake_start(association);
    *out = association;
    return 0;
}
