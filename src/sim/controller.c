#include "controller.h"

#include "commands.h"

#include "reachd/base/log.h"

#include <stdlib.h>

#define HIGHEST_CONTROLLER_ID 0xffef
#define ALL_COMMAND_SETS 6 /* in CC.CSS */
#define EVENT_TYPE_NOTICE 2

static const struct {
    uint8_t enabling_bit, information, log;
} notices[NOTICE_COUNT] = {
    [NOTICE_NAMESPACES] = {8, 0x00, LOG_ID_CHANGED_NAMESPACES},
    [NOTICE_ANA] = {11, 0x03, LOG_ID_ANA},
    [NOTICE_GROUPS] = {18, 0x07, LOG_ID_GROUPS},
    [NOTICE_ASSOCIATIONS] = {17, 0x08, LOG_ID_ASSOCIATIONS},
    [NOTICE_DISCOVERY] = {31, 0xf0, LOG_ID_DISCOVERY},
};

static struct ev_loop *loop_of(const struct controller *controller)
{
    return controller->admin->sim->loop;
}

static void on_keep_alive_due(struct ev_loop *loop, ev_timer *timer, int events)
{
    struct controller *controller = container_of(timer, struct controller, keep_alive);

    (void)events;
    if (controller->has_had_traffic) {
        controller->has_had_traffic = false;
        ev_timer_again(loop, timer);
        return;
    }
    log_warning("port %u: controller %u had no keep-alive for %u ms", controller->port->number,
                controller->id, controller->keep_alive_ms);
    controller->port->counters.of[COUNT_KEEP_ALIVE_EXPIRED]++;
    connection_close(controller->admin);
}

void controller_set_keep_alive(struct controller *controller, uint32_t milliseconds)
{
    controller->keep_alive_ms = milliseconds;
    controller->keep_alive.repeat = milliseconds / 1000.0;
    ev_timer_again(loop_of(controller), &controller->keep_alive);
}

struct controller *controller_find(const struct port *port, uint16_t id)
{
    struct controller *controller;

    LIST_FOREACH(controller, &port->controllers, entry) {
        if (controller->id == id)
            break;
    }
    return controller;
}

static uint16_t next_free_id(struct subsystem *subsystem)
{
    for (int tries = 0; tries < HIGHEST_CONTROLLER_ID; tries++) {
        uint16_t id = subsystem->last_controller_id % HIGHEST_CONTROLLER_ID + 1;
        bool is_taken = false;

        subsystem->last_controller_id = id;
        for (size_t i = 0; i < subsystem->port_count; i++)
            is_taken |= controller_find(&subsystem->ports[i], id) != NULL;
        if (!is_taken)
            return id;
    }
    return 0;
}

struct controller *controller_create(struct connection *admin)
{
    uint16_t id = next_free_id(admin->port->subsystem);
    struct controller *controller;

    if (!id)
        return NULL;
    controller = xcalloc(1, sizeof(*controller));
    controller->port = admin->port;
    controller->admin = admin;
    controller->id = id;
    ev_init(&controller->keep_alive, on_keep_alive_due);
    /* After a stall of the simulator's own, waiting input is seen before the timer. */
    ev_set_priority(&controller->keep_alive, EV_MINPRI);
    LIST_INSERT_HEAD(&admin->port->controllers, controller, entry);
    controller_reset(controller);
    return controller;
}

struct connection *controller_queue(const struct controller *controller, uint16_t queue_id)
{
    struct connection *connection;

    LIST_FOREACH(connection, &controller->port->connections, entry) {
        if (connection->controller == controller && connection->queue_id == queue_id)
            break;
    }
    return connection;
}

static void clear_state(struct controller *controller)
{
    for (uint32_t id = 1; id <= controller->port->io_queues; id++) {
        struct connection *queue = controller_queue(controller, (uint16_t)id);

        if (queue)
            connection_close(queue);
    }
    reach_log_free(&controller->state.groups);
    reach_log_free(&controller->state.associations);
    controller->state = (struct controller_state){0};
}

void controller_reset(struct controller *controller)
{
    struct controller_state *state = &controller->state;
    const struct port *port = controller->port;

    for (size_t i = 0; i < state->event_request_count; i++)
        request_free(state->event_requests[i]);
    clear_state(controller);
    if (port->formats_enabled)
        state->host_behavior[BEHAVIOR_COPY_FORMATS] = port->subsystem->copy_formats & 0x0c;
    reach_log_update_groups(&state->groups, port);
    reach_log_update_associations(&state->associations, port, &state->groups);
    state->groups.change_count = state->associations.change_count = 0;
}

void controller_destroy(struct controller *controller)
{
    log_debug("port %u: controller %u has gone", controller->port->number, controller->id);
    ev_timer_stop(loop_of(controller), &controller->keep_alive);
    clear_state(controller);
    LIST_REMOVE(controller, entry);
    free(controller);
}

bool controller_sees(const struct controller *controller, const struct namespace *ns)
{
    return (ns->ports & controller->port->bit) &&
           (ns->settings.command_set == SET_NVM ||
            (controller->configuration >> 4 & 7) == ALL_COMMAND_SETS);
}

int controller_namespace(const struct controller *controller, uint32_t nsid, struct namespace **out)
{
    const struct subsystem *subsystem = controller->port->subsystem;

    if (!nsid || nsid > subsystem->highest_nsid)
        return INVALID_NAMESPACE;
    *out = subsystem_find(subsystem, nsid);
    return *out && controller_sees(controller, *out) ? SUCCESS : INVALID_FIELD;
}

uint32_t subsystem_notice_bits(const struct subsystem *subsystem)
{
    uint32_t bits = BIT(notices[NOTICE_NAMESPACES].enabling_bit);

    if (subsystem->discovers)
        return BIT(notices[NOTICE_DISCOVERY].enabling_bit);
    if (subsystem->reports_ana)
        bits |= BIT(notices[NOTICE_ANA].enabling_bit);
    if (subsystem->reachability)
        bits |= BIT(notices[NOTICE_GROUPS].enabling_bit) |
                BIT(notices[NOTICE_ASSOCIATIONS].enabling_bit);
    return bits;
}

bool controller_wants(const struct controller *controller, enum notice notice)
{
    return controller->state.event_configuration & BIT(notices[notice].enabling_bit);
}

/* Answers from the loop's next turn, so that a fault on the answer cannot free the controller. */
static void answer_event(struct request *request)
{
    request_finish(request, SUCCESS);
}

static void deliver(struct controller *controller)
{
    struct controller_state *state = &controller->state;

    while (state->pending && state->event_request_count &&
           !(controller->port->behaviour.mask_by_type && state->masked)) {
        int notice = __builtin_ctz(state->pending);
        struct request *request = state->event_requests[--state->event_request_count];

        state->pending &= ~BIT(notice);
        state->masked |= BIT(notice);
        controller->port->counters.of[COUNT_NOTICES]++;
        request->result = (uint32_t)notices[notice].log << 16 |
                          (uint32_t)notices[notice].information << 8 | EVENT_TYPE_NOTICE;
        if (request->effect.action == ACTION_DROP) {
            request->next_step = answer_event;
            alarm_set(&controller->admin->sim->schedule, &request->alarm, request->started_at);
        } else {
            answer_event(request);
        }
    }
}

int run_async_event(struct request *request)
{
    struct controller *controller = request_controller(request);
    struct controller_state *state = &controller->state;

    if (state->event_request_count == MAX_EVENT_REQUESTS)
        return EVENT_LIMIT_EXCEEDED;
    state->event_requests[state->event_request_count++] = request;
    deliver(controller);
    return IN_PROGRESS;
}

/* An event that occurs while its notice is masked is never announced. */
static void raise_notice(struct controller *controller, enum notice notice)
{
    if (!controller->port->behaviour.notices || !controller_wants(controller, notice) ||
        (controller->state.masked & BIT(notice)))
        return;
    controller->state.pending |= BIT(notice);
    deliver(controller);
}

void controller_clear_notice(struct controller *controller, uint8_t log)
{
    struct controller_state *state = &controller->state;

    for (int notice = 0; notice < NOTICE_COUNT; notice++) {
        if (notices[notice].log == log) {
            state->pending &= ~BIT(notice);
            state->masked &= ~BIT(notice);
        }
    }
    if (log == LOG_ID_CHANGED_NAMESPACES) {
        state->changed_count = 0;
        state->changed_overflow = false;
    }
    deliver(controller);
}

void controller_churn(struct controller *controller)
{
    controller->state.groups.change_count++;
    controller->state.associations.change_count++;
}

static void note_changed_namespace(struct controller_state *state, uint32_t nsid)
{
    if (bsearch(&nsid, state->changed, state->changed_count, sizeof(nsid), compare_u32))
        return;
    if (state->changed_count == MAX_CHANGED_NAMESPACES) {
        state->changed_overflow = true;
        return;
    }
    state->changed[state->changed_count++] = nsid;
    qsort(state->changed, state->changed_count, sizeof(nsid), compare_u32);
}

static void announce(struct controller *controller, uint32_t nsid)
{
    struct controller_state *state = &controller->state;
    bool groups_changed = reach_log_update_groups(&state->groups, controller->port);
    bool associations_changed =
        reach_log_update_associations(&state->associations, controller->port, &state->groups);

    if (nsid) {
        state->ana_change_count++;
        note_changed_namespace(state, nsid);
        raise_notice(controller, NOTICE_NAMESPACES);
        if (controller_wants(controller, NOTICE_NAMESPACES))
            return; /* that notice covers the others */
    }
    if (groups_changed)
        raise_notice(controller, NOTICE_GROUPS);
    if (associations_changed)
        raise_notice(controller, NOTICE_ASSOCIATIONS);
}

void subsystem_announce(struct subsystem *subsystem, uint32_t nsid, uint32_t ports)
{
    struct controller *controller;

    for (size_t i = 0; i < subsystem->port_count; i++) {
        LIST_FOREACH(controller, &subsystem->ports[i].controllers, entry)
            announce(controller, ports & controller->port->bit ? nsid : 0);
    }
}

void port_announce_ana(struct port *port)
{
    struct controller *controller;

    LIST_FOREACH(controller, &port->controllers, entry) {
        controller->state.ana_change_count++;
        raise_notice(controller, NOTICE_ANA);
    }
}

void port_announce_discovery(struct port *port)
{
    struct controller *controller;

    LIST_FOREACH(controller, &port->controllers, entry)
        raise_notice(controller, NOTICE_DISCOVERY);
}

void port_announce_logs(struct port *port)
{
    struct controller *controller;

    LIST_FOREACH(controller, &port->controllers, entry) {
        controller_churn(controller);
        raise_notice(controller, NOTICE_GROUPS);
        raise_notice(controller, NOTICE_ASSOCIATIONS);
    }
}
