#include "reachd/topology/graph.h"

#include "index.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/member_log.h"

#include <errno.h>
#include <stdlib.h>

struct graph {
    struct graph_group *groups;
    struct graph_association *associations;
    size_t group_count, association_count;
    uint32_t *nsids, *group_ids;  /* the lists that groups and associations point into */
    struct index group_by_nsid;   /* values index `groups` */
    struct index associations_of; /* by group ID; values index `associations` */
};

/* One log, checked on its own. It is read in its own order, which is kind to the cache. */
struct listing {
    const char *noun, *member_noun;
    const void *log;
    size_t size;
    size_t count, member_count;
    uint32_t *ranks; /* for each descriptor, how many have a lower ID */
    struct member_cursor cursor;
};

static int listing_count(struct listing *listing, struct index *by_id, struct error *error)
{
    struct member_cursor cursor = {0};
    struct member_descriptor descriptor;
    int result;

    if (listing->size >= MEMBER_LOG_HEADER_SIZE)
        listing->count = member_log_descriptor_count(listing->log);
    index_reserve(by_id, listing->count);
    while ((result = member_log_next(listing->log, listing->size, &cursor, &descriptor)) > 0) {
        /* A controller pads a log that ends early with zeroes. */
        if (!descriptor.member_count)
            return error_set(error, EBADMSG,
                             "the %ss log is truncated or wrong: descriptor %u of %zu is empty",
                             listing->noun, cursor.index, listing->count);
        listing->member_count += descriptor.member_count;
        index_add(by_id, descriptor.id, cursor.index - 1);
    }
    if (result < 0)
        return error_set(error, EBADMSG, "the %ss log is truncated after %u descriptors",
                         listing->noun, cursor.index);
    return 0;
}

static int listing_rank(struct listing *listing, struct error *error)
{
    struct index by_id = {0};
    int result = listing_count(listing, &by_id, error);

    index_sort(&by_id);
    listing->ranks = xcalloc(by_id.count, sizeof(*listing->ranks));
    for (uint32_t i = 0; i < by_id.count; i++)
        listing->ranks[by_id.entries[i].value] = i;

    const struct index_entry *twice = index_find_duplicate(&by_id);
    if (result == 0 && twice)
        result = error_set(error, EBADMSG, "%s %u is described twice", listing->noun, twice->key);
    index_clear(&by_id);
    return result;
}

/* Reads the next descriptor, puts its members in `members` in order, and indexes them by rank. */
static int listing_take(struct listing *listing, struct member_descriptor *descriptor,
                        uint32_t *members, struct index *index, struct error *error)
{
    uint32_t rank = listing->ranks[listing->cursor.index];

    member_log_next(listing->log, listing->size, &listing->cursor, descriptor);
    for (size_t i = 0; i < descriptor->member_count; i++)
        members[i] = load_le32(descriptor->members + i * sizeof(uint32_t));
    qsort(members, descriptor->member_count, sizeof(*members), compare_u32);
    for (size_t i = 0; i < descriptor->member_count; i++) {
        if (!members[i] || (i && members[i] == members[i - 1]))
            return error_set(error, EBADMSG, "%s %u lists %s %u%s", listing->noun, descriptor->id,
                             listing->member_noun, members[i],
                             members[i] ? " twice" : ", so its log is truncated or wrong");
        index_add(index, members[i], rank);
    }
    return 0;
}

static int take_groups(struct graph *graph, struct listing *listing, struct error *error)
{
    uint32_t *nsids = graph->nsids = xcalloc(listing->member_count, sizeof(*nsids));
    struct member_descriptor group;

    graph->group_count = listing->count;
    graph->groups = xcalloc(listing->count, sizeof(*graph->groups));
    index_reserve(&graph->group_by_nsid, listing->member_count);
    for (size_t i = 0; i < listing->count; i++) {
        if (listing_take(listing, &group, nsids, &graph->group_by_nsid, error) < 0)
            return -EBADMSG;
        graph->groups[listing->ranks[i]] =
            (struct graph_group){group.id, group.member_count, nsids};
        nsids += group.member_count;
    }

    index_sort(&graph->group_by_nsid);
    const struct index_entry *twice = index_find_duplicate(&graph->group_by_nsid);
    if (twice)
        return error_set(error, EBADMSG, "NSID %u is in both group %u and group %u", twice->key,
                         graph->groups[twice[0].value].id, graph->groups[twice[1].value].id);
    if (index_find(&graph->group_by_nsid, UINT32_MAX, NULL))
        return error_set(error, EBADMSG, "a group lists the broadcast NSID");
    return 0;
}

static int take_associations(struct graph *graph, struct listing *listing, struct error *error)
{
    uint32_t *ids = graph->group_ids = xcalloc(listing->member_count, sizeof(*ids));
    struct member_descriptor association;

    graph->association_count = listing->count;
    graph->associations = xcalloc(listing->count, sizeof(*graph->associations));
    index_reserve(&graph->associations_of, listing->member_count);
    for (size_t i = 0; i < listing->count; i++) {
        if (listing_take(listing, &association, ids, &graph->associations_of, error) < 0)
            return -EBADMSG;
        graph->associations[listing->ranks[i]] = (struct graph_association){
            association.id, association.attribute, association.member_count, ids};
        ids += association.member_count;
    }
    index_sort(&graph->associations_of);
    return 0;
}

int graph_build(const void *groups_log, size_t groups_size, const void *associations_log,
                size_t associations_size, struct graph **out, struct error *error)
{
    struct listing groups = {
        .noun = "group", .member_noun = "NSID", .log = groups_log, .size = groups_size};
    struct listing associations = {.noun = "association",
                                   .member_noun = "group",
                                   .log = associations_log,
                                   .size = associations_size};
    struct graph *graph = xcalloc(1, sizeof(*graph));
    int result = listing_rank(&groups, error);

    if (result == 0)
        result = take_groups(graph, &groups, error);
    if (result == 0)
        result = listing_rank(&associations, error);
    if (result == 0)
        result = take_associations(graph, &associations, error);
    free(groups.ranks);
    free(associations.ranks);
    if (result < 0)
        graph_free(graph);
    else
        *out = graph;
    return result;
}

void graph_free(struct graph *graph)
{
    if (!graph)
        return;
    index_clear(&graph->group_by_nsid);
    index_clear(&graph->associations_of);
    free(graph->groups);
    free(graph->associations);
    free(graph->nsids);
    free(graph->group_ids);
    free(graph);
}

bool graph_equal(const struct graph *a, const struct graph *b)
{
    if (!a || !b)
        return a == b;
    if (a->group_count != b->group_count || a->association_count != b->association_count)
        return false;
    for (size_t i = 0; i < a->group_count; i++) {
        const struct graph_group *x = &a->groups[i];
        const struct graph_group *y = &b->groups[i];

        if (x->id != y->id || x->nsid_count != y->nsid_count ||
            memcmp(x->nsids, y->nsids, x->nsid_count * sizeof(uint32_t)) != 0)
            return false;
    }
    for (size_t i = 0; i < a->association_count; i++) {
        const struct graph_association *x = &a->associations[i];
        const struct graph_association *y = &b->associations[i];

        if (x->id != y->id || x->characteristic != y->characteristic ||
            x->group_count != y->group_count ||
            memcmp(x->groups, y->groups, x->group_count * sizeof(uint32_t)) != 0)
            return false;
    }
    return true;
}

const struct graph_group *graph_groups(const struct graph *graph, size_t *count)
{
    *count = graph->group_count;
    return graph->groups;
}

const struct graph_association *graph_associations(const struct graph *graph, size_t *count)
{
    *count = graph->association_count;
    return graph->associations;
}

const struct graph_group *graph_group_of(const struct graph *graph, uint32_t nsid)
{
    const struct index_entry *entry = index_find(&graph->group_by_nsid, nsid, NULL);

    return entry ? &graph->groups[entry->value] : NULL;
}

/* Higher is better; reserved values claim nothing. */
static int characteristic_rank(uint8_t characteristic)
{
    static const int ranks[] = {
        [CHARACTERISTIC_FAST] = 3, [CHARACTERISTIC_REACHABLE] = 2, [CHARACTERISTIC_NOT_FAST] = 1};

    return characteristic < ARRAY_SIZE(ranks) ? ranks[characteristic] : 0;
}

/* `association` holds group `own`. Members of one group meet only where it stands alone. */
static bool joins(const struct graph_association *association, uint32_t own, uint32_t other)
{
    if (own == other)
        return association->group_count == 1;
    return bsearch(&other, association->groups, association->group_count, sizeof(other),
                   compare_u32) != NULL;
}

struct reach graph_reach(const struct graph *graph, uint32_t nsid_a, uint32_t nsid_b)
{
    const struct graph_group *groups[] = {graph_group_of(graph, nsid_a),
                                          graph_group_of(graph, nsid_b)};
    struct reach best = {.reachable = nsid_a == nsid_b};
    const struct index_entry *lists[2];
    size_t counts[2];

    if (!groups[0] || !groups[1])
        return best;
    for (size_t side = 0; side < 2; side++)
        lists[side] = index_find(&graph->associations_of, groups[side]->id, &counts[side]);

    size_t shorter = counts[1] < counts[0];
    for (size_t i = 0; i < counts[shorter] && best.characteristic != CHARACTERISTIC_FAST; i++) {
        const struct graph_association *association = &graph->associations[lists[shorter][i].value];

        if (characteristic_rank(association->characteristic) >
                characteristic_rank(best.characteristic) &&
            joins(association, groups[shorter]->id, groups[!shorter]->id))
            best = (struct reach){true, association->characteristic, association->id};
    }
    return best;
}
