#include "pair.h"

#include "reachd/nvme/io.h"
#include "reachd/nvme/protection.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Returns whether the route offloads. */
PRINTF_LIKE(4, 5)
static bool decide(struct route *route, enum route_path path, enum route_cause cause,
                   const char *format, ...)
{
    va_list arguments;

    route->path = path;
    route->cause = cause;
    va_start(arguments, format);
    vsnprintf(route->reason, sizeof(route->reason), format, arguments);
    va_end(arguments);
    return path == ROUTE_FAST || path == ROUTE_DEVICE;
}

/* The usable port of `ns` that leads through `controller`, or through any if that is NULL. */
static const struct port *port_through(const struct nvme_namespace *ns,
                                       const struct controller *controller)
{
    const struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        for (size_t i = 0; port->usable && i < port->controller_count; i++) {
            if (!controller || port->controllers[i] == controller)
                return port;
        }
    }
    return NULL;
}

/* The controller can copy the pair, and makes no promise of speed; `why` says so. */
static bool decide_slow(const struct pair *pair, struct route *route, const char *why)
{
    if (pair->choice == CHOICE_DEVICE)
        return decide(route, ROUTE_DEVICE, CAUSE_NONE, "the device path was chosen, though %s",
                      why);
    return decide(route, ROUTE_HOST, CAUSE_NOT_FAST, "%s", why);
}

static bool judge_association(const struct pair *pair, const struct controller *controller,
                              struct route *route)
{
    struct reach reach = graph_reach(controller->graph, pair->from->ns->nsid, pair->to->ns->nsid);
    bool within = pair->from->ns == pair->to->ns;
    char why[ERROR_MESSAGE_SIZE];

    route->characteristic = reach.characteristic;
    route->association = reach.association;
    if (reach.characteristic == CHARACTERISTIC_FAST) {
        route->fast_copy_only = !within && pair->choice != CHOICE_DEVICE;
        return decide(route, ROUTE_FAST, CAUSE_NONE,
                      "association %" PRIu32 " is 02h (fast copy supported) on %s",
                      reach.association, controller->name);
    }
    /* 01h says nothing about speed, so the controller's promise for all copies decides. */
    if (controller->all_copies_fast && (within || reach.characteristic == CHARACTERISTIC_REACHABLE))
        return decide(route, ROUTE_FAST, CAUSE_NONE, "all copies are fast on %s", controller->name);
    if (!reach.reachable)
        return decide(route, ROUTE_HOST, CAUSE_UNREACHABLE,
                      "no association joins NSIDs %" PRIu32 " and %" PRIu32
                      " on %s, so they do not reach each other",
                      pair->from->ns->nsid, pair->to->ns->nsid, controller->name);
    if (reach.characteristic)
        snprintf(why, sizeof(why), "association %" PRIu32 " is %02Xh (%s) on %s", reach.association,
                 reach.characteristic,
                 reach.characteristic == CHARACTERISTIC_NOT_FAST ? "fast copy not supported"
                                                                 : "reachable, speed not stated",
                 controller->name);
    else
        snprintf(why, sizeof(why), "the namespace's group has no 02h association of its own on %s",
                 controller->name);
    return decide_slow(pair, route, why);
}

static bool judge_reach(const struct pair *pair, const struct controller *controller,
                        struct route *route)
{
    char why[ERROR_MESSAGE_SIZE];

    if (!port_through(pair->from->ns, controller)) {
        if (strcmp(pair->from->ns->nqn, pair->to->ns->nqn) != 0)
            return decide(route, ROUTE_HOST, CAUSE_OTHER_SUBSYSTEM,
                          "the two namespaces are in different subsystems");
        return decide(route, ROUTE_HOST, CAUSE_UNREACHABLE,
                      "%s is not accessible through %s, which serves %s", pair->from->name,
                      controller->name, pair->to->name);
    }
    if (!controller->has_copy)
        return decide(route, ROUTE_HOST, CAUSE_NO_COPY, "%s does not support the Copy command",
                      controller->name);
    if (controller->graph)
        return judge_association(pair, controller, route);
    if (controller->reports_reachability)
        return decide(route, ROUTE_HOST, CAUSE_BAD_LOG,
                      "the reachability logs of %s are unusable: %s", controller->name,
                      controller->graph_problem ? controller->graph_problem : "not read yet");
    if (controller->all_copies_fast)
        return decide(route, ROUTE_FAST, CAUSE_NONE,
                      "%s reports no reachability, and promises that all copies are fast",
                      controller->name);
    snprintf(why, sizeof(why),
             "%s reports no reachability, and does not promise that copies are fast",
             controller->name);
    return decide_slow(pair, route, why);
}

static bool judge_copy_format(const struct pair *pair, const struct controller *controller,
                              struct route *route)
{
    bool wide_tags = pair->to->format.protection_type && pair->to->format.guard != GUARD_16;
    unsigned format = (pair->from->ns == pair->to->ns ? 0 : 2) + wide_tags;

    route->copy_format = (uint8_t)format;
    if (!(controller->formats_offered & 1U << format))
        return decide(route, ROUTE_HOST, CAUSE_NO_COPY, "%s does not offer Copy format %uh%s",
                      controller->name, format,
                      format >= 2 ? ", which a Copy between namespaces needs" : "");
    if (!(controller->formats_usable & 1U << format))
        return decide(route, ROUTE_HOST, CAUSE_FORMAT_DISABLED,
                      "Copy format %uh is not enabled on %s: %s", format, controller->name,
                      controller->format_problem ? controller->format_problem : "it was reset");
    return true;
}

static bool judge_block_formats(const struct pair *pair, struct route *route)
{
    const struct block_format *from = &pair->from->format, *to = &pair->to->format;

    if (from->block_size != to->block_size)
        return decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                      "the block sizes differ (%" PRIu32 " and %" PRIu32
                      " bytes), and Copy needs them equal",
                      from->block_size, to->block_size);
    if (format_tags_follow_lba(to) && !pair->keeps_lbas)
        return decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                      "the blocks move to other LBAs, so the host has to rewrite the reference "
                      "tags of their protection information");
    return true;
}

/* Narrows the route's limits to those of `port`. */
static bool judge_limits(const struct pair *pair, const struct port *port, struct route *route)
{
    struct copy_limits *limits = &route->limits;

    limits->range_blocks = MIN(limits->range_blocks, port->limits.range_blocks);
    limits->command_blocks = MIN(limits->command_blocks, port->limits.command_blocks);
    limits->ranges = MIN(limits->ranges, port->limits.ranges);

    uint64_t least = MIN(limits->range_blocks, limits->command_blocks);
    if (least * pair->to->format.block_size >= pair->grain && limits->ranges)
        return true;
    return decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                  "a Copy limit is %s (MSSRL %" PRIu32 ", MCL %" PRIu32 ")",
                  least ? "too small" : "zero", limits->range_blocks, limits->command_blocks);
}

/* Whether a Copy can be built that the controller takes. If so, the route's words stay. */
static bool judge_ability(const struct pair *pair, const struct port *port,
                          const struct controller *controller, struct route *route)
{
    return judge_copy_format(pair, controller, route) && judge_block_formats(pair, route) &&
           judge_limits(pair, port, route) &&
           judge_limits(pair, port_through(pair->from->ns, controller), route);
}

static void judge_controller(const struct pair *pair, const struct port *port,
                             const struct controller *controller, struct route *route)
{
    *route = (struct route){.port_id = port->id,
                            .limits = {IO_MAX_BLOCKS, UINT32_MAX, COPY_MAX_SOURCES}};

    if (judge_reach(pair, controller, route)) {
        judge_ability(pair, port, controller, route);
    } else if (route->cause == CAUSE_NOT_FAST) {
        struct route forced = *route;

        if (judge_ability(pair, port, controller, &forced))
            decide(route, ROUTE_HOST, CAUSE_NOT_FAST,
                   "%s; --path device has the device copy anyway", forced.reason);
    }
}

/* The kernel picks a controller for each command, so the worst of them decides. */
static void judge_port(const struct pair *pair, const struct port *port, struct route *route)
{
    bool fast_copy_only = true;

    for (size_t i = 0; i < port->controller_count; i++) {
        struct route other;

        judge_controller(pair, port, port->controllers[i], &other);
        fast_copy_only &= other.fast_copy_only;
        if (i == 0 || other.path < route->path)
            *route = other;
    }
    route->fast_copy_only = fast_copy_only;
}

static void judge_namespaces(const struct pair *pair, struct route *route)
{
    const struct port *port;

    TAILQ_FOREACH(port, &pair->to->ns->ports, entry) {
        struct route other = {0};

        if (!port->usable)
            continue;
        judge_port(pair, port, &other);
        if (other.path > route->path)
            *route = other;
    }
}

static void judge_files(const struct pair *pair, struct route *route)
{
    const struct end *from = pair->from, *to = pair->to;

    route->limits = (struct copy_limits){GIB, GIB, 1};
    if (from->kind != END_FILE || to->kind != END_FILE)
        decide(route, ROUTE_HOST, CAUSE_NOT_NVME, "%s is no NVMe namespace",
               from->ns ? to->name : from->name);
    else if (strcmp(from->device, to->device) != 0)
        decide(route, ROUTE_HOST, CAUSE_NOT_NVME,
               "the files are on different file systems, so they cannot share blocks");
    else if (!end_can(to, END_REFLINKS))
        decide(route, ROUTE_HOST, CAUSE_NOT_NVME, "the file system has no reflinks");
    else
        decide(route, ROUTE_FAST, CAUSE_NONE, "the files can share their blocks (a reflink)");
}

static bool is_waiting(const struct end *end, struct route *route)
{
    if (!end->ns || port_through(end->ns, NULL))
        return false;
    decide(route, ROUTE_WAIT, CAUSE_NONE,
           "%s has no usable path: its controller is down, "
           "resetting, or has lost access to it",
           end->name);
    return true;
}

/* A device's refusal stands until something changes that could make it think again. */
static bool was_declined(const struct pair *pair)
{
    return pair->leg && pair->leg->declined[0] &&
           (!pair->to->ns || pair->to->ns->reach_version == pair->leg->declined_version);
}

void pair_route(const struct pair *pair, struct route *route)
{
    *route = (struct route){.path = ROUTE_WAIT};
    if (is_waiting(pair->to, route) || is_waiting(pair->from, route))
        return;
    if (pair->from->ns && pair->to->ns)
        judge_namespaces(pair, route);
    else
        judge_files(pair, route);

    if (pair->choice == CHOICE_HOST)
        decide(route, ROUTE_HOST, CAUSE_REQUESTED, "the host path was chosen");
    else if (route->path != ROUTE_HOST && was_declined(pair))
        decide(route, ROUTE_HOST, CAUSE_DECLINED, "the %s: %s",
               pair->to->ns ? "device declined the Copy" : "file system declined the reflink",
               pair->leg->declined);
    if (route->path == ROUTE_HOST && pair->choice == CHOICE_FAST_ONLY) {
        struct route host = *route;

        decide(route, ROUTE_REFUSED, host.cause, "the path is fast-only, but %s", host.reason);
    }
}

uint8_t pair_characteristic(const struct nvme_namespace *from, const struct nvme_namespace *to,
                            const struct controller *controller)
{
    if (!controller->graph || !port_through(from, controller))
        return 0;
    return graph_reach(controller->graph, from->nsid, to->nsid).characteristic;
}
