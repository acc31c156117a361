/*
 * Log pages. The input is a length of two bytes, a groups log of that length, and an associations
 * log. Its end also serves as a reply to Get LBA Status.
 */
#include "fuzz.h"

#include "reachd/nvme/allocation.h"
#include "reachd/nvme/discovery.h"
#include "reachd/nvme/member_log.h"
#include "reachd/topology/graph.h"
#include "reachd/transport/tcp.h"

#include <errno.h>

#define MOST_PAIRS 8

/* As the ANA log is read. */
static void walk(const uint8_t *log, size_t size)
{
    struct member_cursor cursor = {0};
    struct member_descriptor descriptor;
    int result;

    while ((result = member_log_next(log, size, &cursor, &descriptor)) > 0)
        require(descriptor.members + 4 * (uint64_t)descriptor.member_count <= log + size);
    require(result == 0 || (result == -ENODATA && cursor.needed > size));
}

static bool joins(const struct graph_association *association, uint32_t a, uint32_t b)
{
    bool has_a = false, has_b = false;

    for (uint32_t i = 0; i < association->group_count; i++) {
        has_a |= association->groups[i] == a;
        has_b |= association->groups[i] == b;
    }
    return has_a && has_b && (a != b || association->group_count == 1);
}

/* A pair is fast exactly if an association of 02h joins its groups. */
static void check_pair(const struct graph *graph, const struct graph_group *a,
                       const struct graph_group *b)
{
    size_t count;
    const struct graph_association *associations = graph_associations(graph, &count);
    bool fast = false;

    require(a->nsid_count && b->nsid_count);
    for (size_t i = 0; i < count; i++)
        fast |= associations[i].characteristic == CHARACTERISTIC_FAST &&
                joins(&associations[i], a->id, b->id);

    struct reach reach = graph_reach(graph, a->nsids[0], b->nsids[b->nsid_count - 1]);

    require((reach.characteristic == CHARACTERISTIC_FAST) == fast);
    require(reach.reachable || !fast);
}

static void check_graph(const struct graph *graph)
{
    size_t count;
    const struct graph_group *groups = graph_groups(graph, &count);

    require(graph_equal(graph, graph));
    for (size_t a = 0; a < count; a++) {
        require(!a || groups[a - 1].id < groups[a].id);
        for (uint32_t i = 0; i < groups[a].nsid_count; i++)
            require(graph_group_of(graph, groups[a].nsids[i]) == &groups[a]);
        for (size_t b = 0; b < MIN(count, MOST_PAIRS); b++)
            check_pair(graph, &groups[a], &groups[b]);
    }
}

static void check_allocation(struct input input)
{
    const uint64_t first = 16, blocks = 1 << 20;
    uint8_t *reply = xcalloc(1, ALLOCATION_REPLY_SIZE);
    struct allocation allocation;
    uint64_t position = first;

    take_bytes(&input, reply, ALLOCATION_REPLY_SIZE);
    if (allocation_parse(reply, first, blocks, &allocation) == 0) {
        require(allocation.end > first && allocation.end <= first + blocks);
        for (size_t i = 0; i < allocation.count; i++) {
            const struct lba_extent *extent = &allocation.extents[i];

            require(extent->lba >= position && extent->lba < allocation.end);
            require(extent->blocks && extent->blocks <= allocation.end - extent->lba);
            position = extent->lba + extent->blocks;
        }
    }
    free(reply);
}

static void check_discovery(struct input input)
{
    uint8_t entry[DISCOVERY_ENTRY_SIZE];

    take_bytes(&input, entry, sizeof(entry));

    struct portal portal = discovery_entry_parse(entry);
    struct tcp_url url;
    struct error error;

    if (portal.kind > PORTAL_REFERRAL)
        return;

    char *text =
        tcp_url_format(portal.address[0] ? portal.address : "host", portal.port, portal.nqn);

    require(tcp_url_parse(text, &url, &error) == 0);
    require(url.discovery == (portal.kind == PORTAL_REFERRAL));
    require(url.discovery || strcmp(url.nqn, portal.nqn) == 0);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input rest = {data, size};
    uint8_t length[2];
    struct graph *graph;
    struct error error;

    take_bytes(&rest, length, sizeof(length));

    size_t groups_size = MIN((size_t)(length[0] | length[1] << 8), rest.size);
    uint8_t *groups = xcalloc(1, groups_size);

    take_bytes(&rest, groups, groups_size);
    walk(groups, groups_size);
    check_allocation(rest);
    check_discovery(rest);
    if (graph_build(groups, groups_size, rest.data, rest.size, &graph, &error) == 0) {
        check_graph(graph);
        graph_free(graph);
    }
    free(groups);
    return 0;
}
