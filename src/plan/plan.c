#include "extents.h"
#include "reachd/nvme/protection.h"
#include "tree.h"

#include <errno.h>
#include <stdio.h>

struct planning {
    const struct copy_spec *spec;
    const struct leg_terms *terms;
    const struct leg_status *legs;
    uint32_t grain;
    bool one_shift; /* all ranges move by the same distance; worked out only where it matters */
    bool ignores_denials;
};

static bool has_one_shift(const struct ranges *ranges)
{
    const struct range *items = ranges->items;

    for (size_t i = 1; i < ranges->count; i++) {
        if (items[i].destination - items[i].source != items[0].destination - items[0].source)
            return false;
    }
    return true;
}

static void route_from(const struct planning *planning, int feeder, size_t leg, struct route *route)
{
    const struct copy_spec *spec = planning->spec;
    const struct range *first = &spec->ranges->items[0];
    struct pair pair = {
        .from = feeder == FEEDER_SOURCE ? spec->source : spec->destinations[feeder],
        .to = spec->destinations[leg],
        .choice = planning->terms[leg].choice,
        .grain = planning->grain,
        .job_bytes = spec->ranges->total,
        .leg = planning->legs ? &planning->legs[leg] : NULL,
    };

    if (feeder == FEEDER_SOURCE)
        pair.keeps_lbas = planning->one_shift &&
                          pair.from->base + first->source == pair.to->base + first->destination;
    else
        pair.keeps_lbas = pair.from->base == pair.to->base;
    if (pair.from->volume || pair.to->volume)
        extents_route(&pair, spec->ranges, feeder, route);
    else
        pair_route(&pair, route);
    route->feeder = route_offloads(route) ? feeder : FEEDER_SOURCE;
}

/* A pair that is being timed keeps its place in the tree while the host has its turn. */
static void add_edge(const struct route *route, uint64_t bit, uint64_t *fast, uint64_t *slow)
{
    if (route->path == ROUTE_FAST)
        *fast |= bit;
    else if (route->path == ROUTE_DEVICE || route->timed.pair)
        *slow |= bit;
}

static void add_edges_to(const struct planning *planning, size_t leg, struct tree_graph *graph)
{
    uint64_t bit = UINT64_C(1) << leg, relays = (graph->wanted | graph->complete) & ~bit;
    struct route route;

    route_from(planning, FEEDER_SOURCE, leg, &route);
    add_edge(&route, bit, &graph->fast_from_source, &graph->slow_from_source);
    if (route.path == ROUTE_HOST)
        graph->host_from_source |= bit;
    if (route.path == ROUTE_WAIT || route.path == ROUTE_FAST ||
        (planning->legs && planning->legs[leg].distrusts_relays))
        return;
    for (size_t i = 0; i < graph->count; i++) {
        const struct leg_terms *terms = &planning->terms[i];
        uint64_t allowed =
            terms->may_relay_to | (planning->ignores_denials ? terms->denied_relay_to : 0);

        if ((relays >> i & 1) && (allowed & bit)) {
            route_from(planning, (int)i, leg, &route);
            add_edge(&route, bit, &graph->fast[i], &graph->slow[i]);
        }
    }
}

static void build_graph(const struct planning *planning, struct tree_graph *graph)
{
    *graph = (struct tree_graph){.count = planning->spec->destination_count};
    for (size_t i = 0; i < graph->count; i++) {
        const struct leg_status *leg = planning->legs ? &planning->legs[i] : NULL;

        if (!leg || leg->state == LEG_ACTIVE)
            graph->wanted |= UINT64_C(1) << i;
        else if (leg->state == LEG_DONE && !leg->recheck)
            graph->complete |= UINT64_C(1) << i;
        graph->lead[i] = leg ? leg->written.position : 0;
    }
    for (size_t i = 0; i < graph->count; i++) {
        if (graph->wanted >> i & 1)
            add_edges_to(planning, i, graph);
    }
}

/* Plans as if the policy allowed every relay, to find the destinations that it costs an offload. */
static void mark_denied_relays(struct planning *planning, struct route *routes)
{
    struct tree_graph graph;
    int feeders[COPY_MAX_DESTINATIONS];

    planning->ignores_denials = true;
    build_graph(planning, &graph);
    tree_build(&graph, feeders);
    for (size_t i = 0; i < graph.count; i++) {
        if (feeders[i] == FEEDER_SOURCE || route_offloads(&routes[i]) || routes[i].timed.pair ||
            !(planning->terms[feeders[i]].denied_relay_to >> i & 1))
            continue;
        routes[i].cause = CAUSE_RELAY_DENIED;
        routes[i].denied_relay = feeders[i];
    }
}

void plan_copy(const struct copy_spec *spec, const struct leg_terms *terms,
               const struct leg_status *legs, struct route *routes)
{
    struct planning planning = {
        .spec = spec, .terms = terms, .legs = legs, .grain = copy_grain(spec)};
    struct tree_graph graph;
    bool has_denials = false;
    int feeders[COPY_MAX_DESTINATIONS];

    planning.one_shift =
        format_tags_follow_lba(&spec->source->format) && has_one_shift(spec->ranges);
    build_graph(&planning, &graph);
    tree_build(&graph, feeders);
    for (size_t i = 0; i < graph.count; i++) {
        if (graph.wanted >> i & 1)
            route_from(&planning, feeders[i], i, &routes[i]);
        has_denials |= terms[i].denied_relay_to != 0;
    }
    if (has_denials)
        mark_denied_relays(&planning, routes);
}

uint8_t plan_characteristic(const struct end *source, const struct end *destination)
{
    static const uint8_t rank[] = {
        [CHARACTERISTIC_NOT_FAST] = 1, [CHARACTERISTIC_REACHABLE] = 2, [CHARACTERISTIC_FAST] = 3};
    const struct port *port;
    uint8_t best = 0;

    if (!source->ns || !destination->ns)
        return 0;
    TAILQ_FOREACH(port, &destination->ns->ports, entry) {
        uint8_t worst = port->usable ? CHARACTERISTIC_FAST : 0;

        for (size_t i = 0; port->usable && i < port->controller_count; i++) {
            uint8_t value = pair_characteristic(source->ns, destination->ns, port->controllers[i]);

            worst = rank[value] < rank[worst] ? value : worst;
        }
        best = rank[worst] > rank[best] ? worst : best;
    }
    return best;
}
