#include "connection.h"

#include "controller.h"
#include "request.h"
#include "stream.h"

#include "reachd/base/clock.h"
#include "reachd/base/loopback.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The smallest block, so that no Read or Write gets past the link's speed. */
#define LEAST_BULK_PDU 512

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
    (void)loop, (void)events;
    connection_receive(container_of(watcher, struct connection, reader));
}

static void on_writable(struct ev_loop *loop, ev_io *watcher, int events)
{
    (void)loop, (void)events;
    send_queued(container_of(watcher, struct connection, writer));
}

static void on_link_free(struct alarm *alarm)
{
    send_queued(container_of(alarm, struct connection, link_alarm));
}

static void on_connection(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct port *port = container_of(watcher, struct port, listener);
    int fd = accept4(port->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct connection *connection;

    (void)events;
    if (fd < 0)
        return;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    connection = xcalloc(1, sizeof(*connection));
    connection->sim = port->subsystem->sim;
    connection->port = port;
    connection->queue_size = 1; /* room for the Connect */
    connection->link_alarm.ring = on_link_free;
    TAILQ_INIT(&connection->requests);
    TAILQ_INIT(&connection->outputs);
    LIST_INSERT_HEAD(&port->connections, connection, entry);
    ev_io_init(&connection->reader, on_readable, fd, EV_READ);
    ev_io_init(&connection->writer, on_writable, fd, EV_WRITE);
    ev_io_start(loop, &connection->reader);
    if (!stream_open(connection))
        connection_close(connection);
}

void connection_close(struct connection *connection)
{
    struct sim *sim = connection->sim;
    struct controller *controller = connection->controller;
    struct request *request;

    if (connection->is_closed)
        return;
    connection->is_closed = true;
    connection->controller = NULL;
    ev_io_stop(sim->loop, &connection->reader);
    ev_io_stop(sim->loop, &connection->writer);
    close(connection->reader.fd);
    send_discard(connection);
    TAILQ_FOREACH(request, &connection->requests, entry)
        request_abandon(request);
    LIST_REMOVE(connection, entry);
    LIST_INSERT_HEAD(&sim->closed, connection, entry);
    if (controller && controller->admin == connection)
        controller_destroy(controller);
}

void connections_settle(struct sim *sim)
{
    struct connection *connection;

    while ((connection = LIST_FIRST(&sim->unsent)))
        send_queued(connection);
    while ((connection = LIST_FIRST(&sim->closed))) {
        LIST_REMOVE(connection, entry);
        while (!TAILQ_EMPTY(&connection->requests))
            request_free(TAILQ_FIRST(&connection->requests));
        tls_stream_free(connection->tls);
        transaction_free(connection->transaction);
        free(connection);
    }
}

static void on_before_sleep(struct ev_loop *loop, ev_prepare *watcher, int events)
{
    (void)loop, (void)events;
    connections_settle(container_of(watcher, struct sim, before_sleep));
}

void connections_start(struct sim *sim)
{
    ev_prepare_init(&sim->before_sleep, on_before_sleep);
    ev_prepare_start(sim->loop, &sim->before_sleep);
}

/*
 * TCP connections share a link packet by packet, so a small PDU waits only for those of its own
 * connection. It still takes its time from the PDUs that enter after it.
 */
double link_pass(struct connection *connection, enum direction direction, uint64_t bytes)
{
    struct sim *sim = connection->sim;
    const struct model *model = &sim->model;
    double *own_busy_until = &connection->link_busy_until[direction];
    double now, behind_all;

    if (!connection->queue_id || (!model->link_speed && model->link_latency <= 0))
        return 0;
    now = monotonic_now();
    behind_all = channel_pass(&sim->link_busy_until[direction], model->link_speed, bytes, now);
    *own_busy_until = bytes < LEAST_BULK_PDU
                          ? channel_pass(own_busy_until, model->link_speed, bytes, now)
                          : behind_all;
    return *own_busy_until + model->link_latency;
}

void link_reset(struct sim *sim)
{
    const struct scope everywhere = {.ports = UINT32_MAX};
    struct connection *connection;

    memset(sim->link_busy_until, 0, sizeof(sim->link_busy_until));
    for_each_port(port, sim, &everywhere) {
        LIST_FOREACH(connection, &port->connections, entry)
            memset(connection->link_busy_until, 0, sizeof(connection->link_busy_until));
    }
}

static void stop_listening(struct port *port)
{
    if (port->fd < 0)
        return;
    ev_io_stop(port->subsystem->sim->loop, &port->listener);
    close(port->fd);
    port->fd = -1;
}

static int bind_port(struct port *port)
{
    struct sockaddr_storage address = port->subsystem->sim->socket_address;
    in_port_t *number = address.ss_family == AF_INET
                            ? &((struct sockaddr_in *)&address)->sin_port
                            : &((struct sockaddr_in6 *)&address)->sin6_port;
    socklen_t size = sizeof(address);

    *number = htons((uint16_t)port->number);
    port->fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (port->fd < 0 ||
        setsockopt(port->fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        bind(port->fd, (struct sockaddr *)&address, size) < 0 ||
        getsockname(port->fd, (struct sockaddr *)&address, &size) < 0)
        return -1;
    port->number = ntohs(*number);
    loopback_tune(port->fd, (struct sockaddr *)&address);
    return 0;
}

int port_listen(struct port *port, struct error *error)
{
    struct sim *sim = port->subsystem->sim;

    /* A socket that is bound but does not listen refuses connections and keeps its port. */
    if (ev_is_active(&port->listener)) {
        if (port->behaviour.accept)
            return 0;
        stop_listening(port);
    }
    if ((port->fd < 0 && bind_port(port) < 0) ||
        (port->behaviour.accept && listen(port->fd, SOMAXCONN) < 0))
        return error_set(error, errno, "cannot listen on %s:%u: %s", sim->address, port->number,
                         strerror(errno));
    ev_io_init(&port->listener, on_connection, port->fd, EV_READ);
    if (port->behaviour.accept)
        ev_io_start(sim->loop, &port->listener);
    return 0;
}

void port_disconnect(struct port *port)
{
    while (!LIST_EMPTY(&port->connections))
        connection_close(LIST_FIRST(&port->connections));
}

void port_close(struct port *port)
{
    port_disconnect(port);
    stop_listening(port);
}
