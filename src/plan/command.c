#include "command.h"

#include "reachd/nvme/io.h"
#include "reachd/nvme/protection.h"
#include "reason.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define FIRST_CROSS_FORMAT 2

const struct port *port_through(const struct nvme_namespace *ns,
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

static struct copier *copier_of(const struct pair *pair, const char *firmware)
{
    return verdicts_copier(engine_verdicts(pair->to->engine), pair->to->ns->nqn, firmware);
}

/*
 * During an upgrade, the controllers behind one port may differ in firmware, and Linux does not say
 * which of them took a command. What is learnt then is kept under the name "OLD+NEW".
 */
static struct copier *copier_behind(const struct pair *pair, const struct port *port)
{
    const char *least = port->controllers[0]->firmware, *most = least;
    char both[32];

    for (size_t i = 1; i < port->controller_count; i++) {
        const char *firmware = port->controllers[i]->firmware;

        least = strcmp(firmware, least) < 0 ? firmware : least;
        most = strcmp(firmware, most) > 0 ? firmware : most;
    }
    if (least == most)
        return copier_of(pair, least);
    snprintf(both, sizeof(both), "%s+%s", least, most);
    return copier_of(pair, both);
}

/* The shape, if it is out of use on any firmware that the port leads to; otherwise NULL. */
static const struct shape *barred_shape(const struct pair *pair, const struct port *port,
                                        uint8_t format, bool several)
{
    const struct shape *shape = copier_shape(copier_behind(pair, port), format, several);

    for (size_t i = 0; shape_is_usable(shape) && i < port->controller_count; i++)
        shape = copier_shape(copier_of(pair, port->controllers[i]->firmware), format, several);
    return shape_is_usable(shape) ? NULL : shape;
}

static bool is_enabled(const struct controller *controller, uint8_t format, struct route *route)
{
    if (!(controller->formats_offered & 1U << format))
        return route_decide(route, ROUTE_HOST, CAUSE_NO_COPY, "%s does not offer Copy format %uh%s",
                            controller->name, format,
                            format >= FIRST_CROSS_FORMAT ? ", which a Copy between namespaces needs"
                                                         : "");
    if (!(controller->formats_usable & 1U << format))
        return route_decide(route, ROUTE_HOST, CAUSE_FORMAT_DISABLED,
                            "Copy format %uh is not enabled on %s: %s", format, controller->name,
                            controller->format_problem ? controller->format_problem
                                                       : "the controller was reset");
    return true;
}

static bool try_format(const struct pair *pair, const struct port *port, uint8_t format,
                       struct route *route)
{
    const struct shape *barred = barred_shape(pair, port, format, false);

    for (size_t i = 0; i < port->controller_count; i++) {
        if (!is_enabled(port->controllers[i], format, route))
            return false;
    }
    if (barred)
        return route_decide(route, ROUTE_HOST, CAUSE_MISMATCH, "%s", shape_verdict(barred).text);
    route->copy_format = format;
    return true;
}

/* Within one namespace, the format for copies between namespaces is the second choice. */
static bool choose_format(const struct pair *pair, const struct port *port, struct route *route)
{
    bool wide_tags = pair->to->format.protection_type && pair->to->format.guard != GUARD_16;
    struct route second = *route;

    if (pair->from->ns != pair->to->ns)
        return try_format(pair, port, FIRST_CROSS_FORMAT + wide_tags, route);
    if (try_format(pair, port, wide_tags, route))
        return true;
    if (!try_format(pair, port, FIRST_CROSS_FORMAT + wide_tags, &second))
        return false;
    if (route->cause == CAUSE_MISMATCH)
        second.avoided = barred_shape(pair, port, wide_tags, false);
    *route = second;
    return true;
}

static bool formats_match(const struct pair *pair, struct route *route)
{
    const struct block_format *from = &pair->from->format, *to = &pair->to->format;

    if (from->block_size != to->block_size)
        return route_decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                            "the block sizes differ (%" PRIu32 " and %" PRIu32
                            " bytes), and Copy needs them equal",
                            from->block_size, to->block_size);
    if (format_tags_follow_lba(to) && !pair->keeps_lbas)
        return route_decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                            "the blocks move to other LBAs, so the host has to rewrite the "
                            "reference tags of their protection information");
    return true;
}

static void narrow_limits(struct copy_limits *limits, const struct copy_limits *other)
{
    limits->range_blocks = MIN(limits->range_blocks, other->range_blocks);
    limits->command_blocks = MIN(limits->command_blocks, other->command_blocks);
    limits->ranges = MIN(limits->ranges, other->ranges);
}

static bool choose_limits(const struct pair *pair, const struct port *port, struct route *route)
{
    const struct shape *barred = barred_shape(pair, port, route->copy_format, true);
    struct copy_limits *limits = &route->limits;

    *limits = (struct copy_limits){IO_MAX_BLOCKS, UINT32_MAX, COPY_MAX_SOURCES};
    narrow_limits(limits, &port->limits);
    for (size_t i = 0; i < port->controller_count; i++) {
        const struct profile *profile = port->controllers[i]->profile;

        narrow_limits(limits, &port_through(pair->from->ns, port->controllers[i])->limits);
        if (profile && (profile->one_range_formats >> route->copy_format & 1))
            limits->ranges = MIN(limits->ranges, 1);
    }
    if (barred && limits->ranges > 1) {
        limits->ranges = 1;
        route->avoided = barred;
    }

    uint64_t least = MIN(limits->range_blocks, limits->command_blocks);
    if (least * pair->to->format.block_size >= pair->grain && limits->ranges)
        return true;
    return route_decide(route, ROUTE_HOST, CAUSE_INCOMPATIBLE,
                        "a Copy limit is %s (MSSRL %" PRIu32 ", MCL %" PRIu32 ")",
                        least ? "too small" : "zero", limits->range_blocks, limits->command_blocks);
}

bool command_choose(const struct pair *pair, const struct port *port, struct route *route)
{
    route->port_id = port->id;
    route->copier = copier_behind(pair, port);
    return choose_format(pair, port, route) && formats_match(pair, route) &&
           choose_limits(pair, port, route);
}
