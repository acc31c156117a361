#include "pair.h"

#include "command.h"
#include "fastest.h"
#include "reachd/copy/reservation.h"
#include "reachd/copy/volume.h"
#include "reason.h"

#include <inttypes.h>
#include <string.h>

static void follow_association(const struct pair *pair, const struct controller *controller,
                               struct route *route)
{
    struct reach reach = graph_reach(controller->graph, pair->from->ns->nsid, pair->to->ns->nsid);
    bool within = pair->from->ns == pair->to->ns;

    route->characteristic = reach.characteristic;
    route->association = reach.association;
    if (reach.characteristic == CHARACTERISTIC_FAST) {
        route->fast_copy_only = !within && pair->choice != CHOICE_DEVICE;
        route_decide(route, ROUTE_FAST, CAUSE_NONE,
                     "association %" PRIu32 " is 02h (fast copy supported) on %s",
                     reach.association, controller->name);
    } else if (controller->all_copies_fast &&
               (within || reach.characteristic == CHARACTERISTIC_REACHABLE)) {
        /* 01h says nothing about speed, so the controller's promise for all copies decides. */
        route_decide(route, ROUTE_FAST, CAUSE_NONE, "all copies are fast on %s", controller->name);
    } else if (!reach.reachable) {
        route_decide(route, ROUTE_HOST, CAUSE_UNREACHABLE,
                     "no association joins NSIDs %" PRIu32 " and %" PRIu32
                     " on %s, so they do not reach each other",
                     pair->from->ns->nsid, pair->to->ns->nsid, controller->name);
    } else if (reach.characteristic) {
        route_decide(route, ROUTE_DEVICE, CAUSE_NONE, "association %" PRIu32 " is %02Xh (%s) on %s",
                     reach.association, reach.characteristic,
                     reach.characteristic == CHARACTERISTIC_NOT_FAST
                         ? "fast copy not supported"
                         : "reachable, speed not stated",
                     controller->name);
    } else {
        route_decide(route, ROUTE_DEVICE, CAUSE_NONE,
                     "the namespace's group has no 02h association of its own on %s",
                     controller->name);
    }
}

/* What one controller says of the pair: fast, possible with no promise, or host only. */
static void ask_controller(const struct pair *pair, const struct controller *controller,
                           struct route *route)
{
    if (strcmp(pair->from->ns->nqn, pair->to->ns->nqn) != 0)
        route_decide(route, ROUTE_HOST, CAUSE_OTHER_SUBSYSTEM,
                     "the two namespaces are in different subsystems");
    else if (!port_through(pair->from->ns, controller))
        route_decide(route, ROUTE_HOST, CAUSE_UNREACHABLE,
                     "%s is not accessible through %s, which serves %s", pair->from->name,
                     controller->name, pair->to->name);
    else if (!controller->has_copy)
        route_decide(route, ROUTE_HOST, CAUSE_NO_COPY, "%s does not support the Copy command",
                     controller->name);
    else if (controller->graph)
        follow_association(pair, controller, route);
    else if (controller->reports_reachability)
        route_decide(route, ROUTE_HOST, CAUSE_BAD_LOG,
                     "the reachability logs of %s are unusable: %s", controller->name,
                     controller->graph_problem ? controller->graph_problem
                                               : "they have not been read yet");
    else if (controller->all_copies_fast)
        route_decide(route, ROUTE_FAST, CAUSE_NONE,
                     "%s reports no reachability, and promises that all copies are fast",
                     controller->name);
    else
        route_decide(route, ROUTE_DEVICE, CAUSE_NONE,
                     "%s reports no reachability, and does not promise that copies are fast",
                     controller->name);
}

/* The kernel picks a controller for each command, so the worst of them decides. */
static void route_through_port(const struct pair *pair, const struct port *port,
                               struct route *route)
{
    bool fast_copy_only = true;

    for (size_t i = 0; i < port->controller_count; i++) {
        struct route other = {0};

        ask_controller(pair, port->controllers[i], &other);
        fast_copy_only &= other.fast_copy_only;
        if (i == 0 || other.path < route->path)
            *route = other;
    }
    route->fast_copy_only = fast_copy_only;
    if (route_offloads(route))
        command_choose(pair, port, route);
}

static void route_namespaces(const struct pair *pair, struct route *route)
{
    const struct port *port;

    TAILQ_FOREACH(port, &pair->to->ns->ports, entry) {
        struct route other = {0};

        if (!port->usable || !end_may_use_port(pair->to, port))
            continue;
        route_through_port(pair, port, &other);
        if (other.path > route->path)
            *route = other;
    }
}

static void route_files(const struct pair *pair, struct route *route)
{
    const struct end *from = pair->from, *to = pair->to;

    route->limits = (struct copy_limits){GIB, GIB, 1};
    if (end_can(from, END_STREAM) || end_can(to, END_STREAM))
        route_decide(route, ROUTE_HOST, CAUSE_NOT_NVME, "%s is a stream",
                     end_can(from, END_STREAM) ? from->name : to->name);
    else if (from->kind != END_FILE || to->kind != END_FILE)
        route_decide(route, ROUTE_HOST, CAUSE_NOT_NVME, "%s is not an NVMe namespace",
                     from->ns ? to->name : from->name);
    else if (strcmp(from->device, to->device) != 0)
        route_decide(route, ROUTE_HOST, CAUSE_NOT_NVME,
                     "the files are on different file systems, so they cannot share blocks");
    else if (!end_can(to, END_REFLINKS))
        route_decide(route, ROUTE_HOST, CAUSE_NOT_NVME, "the file system has no reflinks");
    else
        route_decide(route, ROUTE_FAST, CAUSE_NONE, "the files can share their blocks (a reflink)");
}

static bool waits_for_path(const struct end *end, struct route *route)
{
    if (!end->ns || port_through(end->ns, NULL))
        return false;
    route_decide(route, ROUTE_WAIT, CAUSE_NONE,
                 "%s has no usable path: its controller is down, is being reset, or has lost "
                 "access to it",
                 end->name);
    return true;
}

bool pair_waits(const struct pair *pair, struct route *route)
{
    return waits_for_path(pair->to, route) || waits_for_path(pair->from, route);
}

/* A device's refusal stands until the subsystem is reset or its graph changes. */
static bool was_declined(const struct pair *pair)
{
    return pair->leg->declined[0] &&
           end_reach_version(pair->above ? pair->above : pair->to) == pair->leg->declined_version;
}

/* What has happened to this destination may rule out an offload that the device allows. */
static void apply_history(const struct pair *pair, struct route *route)
{
    const struct leg_status *leg = pair->leg;
    bool must_fail = leg->mismatched && pair->choice == CHOICE_FAST_ONLY;

    if (must_fail && leg->found_mismatch)
        route_decide(route, ROUTE_HOST, CAUSE_MISMATCH,
                     "%s differs from the source at offset %" PRIu64 ": %s", pair->to->name,
                     leg->mismatch_offset, shape_verdict(leg->mismatched).text);
    else if (must_fail)
        route_decide(route, ROUTE_HOST, CAUSE_MISMATCH, "%s", shape_verdict(leg->mismatched).text);
    else if (leg->source_changes >= MAX_SOURCE_CHANGES)
        route_decide(route, ROUTE_HOST, CAUSE_MISMATCH,
                     "the source keeps changing, so the device's Copy cannot be checked");
    else if (was_declined(pair))
        route_decide(route, ROUTE_HOST, CAUSE_DECLINED, "the %s: %s",
                     pair->to->ns ? "device declined the Copy" : "file system declined the reflink",
                     leg->declined);
}

/* The device can copy the pair, and promises no speed. The route's reason says so. */
static void choose_without_promise(const struct pair *pair, struct route *route)
{
    if (pair->choice == CHOICE_FASTEST)
        fastest_choose(pair, route);
    else if (pair->choice == CHOICE_DEVICE)
        route_decide(route, ROUTE_DEVICE, CAUSE_NONE, "the device path was chosen, though %s",
                     route->reason);
    else
        route_decide(route, ROUTE_HOST, CAUSE_NOT_FAST,
                     "%s; --path fastest times the device against the host, and --path device "
                     "always uses it",
                     route->reason);
}

void pair_route(const struct pair *pair, struct route *route)
{
    *route = (struct route){.path = ROUTE_WAIT};
    if (pair_waits(pair, route))
        return;
    if (pair->from->ns && pair->to->ns)
        route_namespaces(pair, route);
    else
        route_files(pair, route);

    if (pair->choice == CHOICE_HOST)
        route_decide(route, ROUTE_HOST, CAUSE_REQUESTED, "the host path was chosen");
    if (pair->leg && (route_offloads(route) || route->cause == CAUSE_MISMATCH))
        apply_history(pair, route);
    if (route->path == ROUTE_DEVICE)
        choose_without_promise(pair, route);
    if (route_offloads(route) && route->avoided)
        route_decide(route, route->path, CAUSE_NONE, "%s; another shape of Copy is used, since %s",
                     route->reason, shape_verdict(route->avoided).text);
    if (route->path == ROUTE_HOST && pair->choice == CHOICE_FAST_ONLY)
        route_decide(route, ROUTE_REFUSED, route->cause, "the path is fast-only, but %s",
                     route->reason);
}

uint8_t pair_characteristic(const struct nvme_namespace *from, const struct nvme_namespace *to,
                            const struct controller *controller)
{
    if (!controller->graph || !port_through(from, controller))
        return 0;
    return graph_reach(controller->graph, from->nsid, to->nsid).characteristic;
}
