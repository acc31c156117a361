/* The planner on random reachability graphs, against a naive model and brute force. */
#include "copy/engine.h"
#include "reachd/nvme/bytes.h"
#include "reachd/plan/plan.h"
#include "unit.h"

#define MOST 8 /* namespaces; the first is the source */
#define GROUPS 6
#define ASSOCIATIONS 7

static struct engine engine;

struct world {
    size_t count;
    uint32_t group_of[MOST];
    size_t association_count;
    struct {
        unsigned groups; /* bit N: group N + 1 */
        uint8_t characteristic;
    } associations[ASSOCIATIONS];

    struct graph *graph;
    struct controller controller, *path;
    struct port ports[MOST];
    struct nvme_namespace namespaces[MOST];
    struct end ends[MOST], *destinations[MOST];
    struct leg_terms terms[MOST];
    struct leg_status legs[MOST];
};

static uint8_t *put_descriptor(uint8_t *log, uint8_t *at, uint32_t id, unsigned members)
{
    store_le16(log + 8, load_le16(log + 8) + 1);
    store_le32(at, id);
    store_le32(at + 4, (uint32_t)__builtin_popcount(members));
    at += 32;
    for (uint32_t bit = 0; bit < 32; bit++) {
        if (members >> bit & 1) {
            store_le32(at, bit + 1);
            at += 4;
        }
    }
    return at;
}

static void build_graph(struct world *world)
{
    uint8_t groups[1024] = {0}, associations[1024] = {0}, *at = groups + 16;
    struct error error;

    for (uint32_t group = 0; group < GROUPS; group++) {
        unsigned members = 0;

        for (size_t i = 0; i < world->count; i++)
            members |= (unsigned)(world->group_of[i] == group) << i;
        if (members)
            at = put_descriptor(groups, at, group + 1, members);
    }
    at = associations + 16;
    for (uint32_t i = 0; i < world->association_count; i++) {
        at[16] = world->associations[i].characteristic;
        at = put_descriptor(associations, at, i + 1, world->associations[i].groups);
    }
    assert_int_equal(graph_build(groups, sizeof(groups), associations, sizeof(associations),
                                 &world->graph, &error),
                     0);
}

static void build_ends(struct world *world)
{
    world->controller = (struct controller){.name = "nvme0",
                                            .firmware = "1",
                                            .has_copy = true,
                                            .formats_offered = 0xf,
                                            .formats_usable = 0xf,
                                            .reports_reachability = true,
                                            .graph = world->graph};
    world->path = &world->controller;
    for (size_t i = 0; i < world->count; i++) {
        struct nvme_namespace *ns = &world->namespaces[i];

        world->ports[i] = (struct port){.id = i + 1,
                                        .usable = true,
                                        .controllers = &world->path,
                                        .controller_count = 1,
                                        .limits = {128, 128, 128}};
        *ns = (struct nvme_namespace){.nqn = "nqn", .nsid = (uint32_t)i + 1};
        TAILQ_INIT(&ns->ports);
        TAILQ_INSERT_TAIL(&ns->ports, &world->ports[i], entry);
        world->ends[i] =
            (struct end){.name = "ns", .ns = ns, .engine = &engine, .format.block_size = 512};
        if (i > 0)
            world->destinations[i - 1] = &world->ends[i];
    }
}

static void make_world(uint64_t *seed, struct world *world)
{
    static const enum path_choice choices[] = {CHOICE_AUTO, CHOICE_AUTO,   CHOICE_AUTO,
                                               CHOICE_AUTO, CHOICE_DEVICE, CHOICE_FAST_ONLY,
                                               CHOICE_HOST};
    static const enum leg_state states[] = {LEG_DONE, LEG_FAILED};

    *world = (struct world){.count = 2 + random_below(seed, MOST - 1),
                            .association_count = random_below(seed, ASSOCIATIONS + 1)};
    for (size_t i = 0; i < world->count; i++) {
        uint64_t fate = random_below(seed, 16);

        world->group_of[i] = (uint32_t)random_below(seed, GROUPS);
        world->terms[i].choice = choices[random_below(seed, ARRAY_SIZE(choices))];
        world->terms[i].may_relay_to = random_below(seed, 4) ? UINT64_MAX : random_below(seed, 256);
        world->legs[i].state = fate < ARRAY_SIZE(states) ? states[fate] : LEG_ACTIVE;
    }
    for (size_t i = 0; i < world->association_count; i++) {
        for (uint64_t members = 1 + random_below(seed, 3); members > 0; members--)
            world->associations[i].groups |= 1U << random_below(seed, GROUPS);
        world->associations[i].characteristic =
            random_below(seed, 2) ? 2 : (uint8_t)random_below(seed, 5);
    }
    build_graph(world);
    build_ends(world);
}

/* The naive model of the table of paths. `feeder` and `leg` count destinations. */
static bool may_offload(const struct world *world, int feeder, size_t leg)
{
    enum path_choice choice = world->terms[leg].choice;
    unsigned pair = 1U << world->group_of[feeder + 1] | 1U << world->group_of[leg + 1];

    if (choice == CHOICE_HOST ||
        (feeder != FEEDER_SOURCE && !(world->terms[feeder].may_relay_to >> leg & 1)))
        return false;
    for (size_t i = 0; i < world->association_count; i++) {
        unsigned groups = world->associations[i].groups;
        uint8_t said = world->associations[i].characteristic;
        bool joins = __builtin_popcount(pair) == 1 ? groups == pair : (groups & pair) == pair;

        if (joins && (said == 2 || (choice == CHOICE_DEVICE && (said == 1 || said == 3))))
            return true;
    }
    return false;
}

static unsigned legs_in(const struct world *world, enum leg_state state)
{
    unsigned set = 0;

    for (size_t i = 0; i + 1 < world->count; i++)
        set |= (unsigned)(world->legs[i].state == state) << i;
    return set;
}

/* The legs that have or get the data if `roots` get it through the host. */
static unsigned reached_from(const struct world *world, unsigned roots)
{
    unsigned reached = roots | legs_in(world, LEG_DONE), active = legs_in(world, LEG_ACTIVE);

    for (size_t pass = 0; pass < world->count; pass++) {
        for (size_t leg = 0; leg + 1 < world->count; leg++) {
            for (int from = FEEDER_SOURCE; (active >> leg & 1) && from + 1 < (int)world->count;
                 from++) {
                if ((from == FEEDER_SOURCE || reached >> from & 1) && may_offload(world, from, leg))
                    reached |= 1U << leg;
            }
        }
    }
    return reached;
}

static int fewest_host_copies(const struct world *world, unsigned *reachable)
{
    unsigned candidates = legs_in(world, LEG_ACTIVE);
    int fewest = MOST;

    for (size_t i = 0; i + 1 < world->count; i++)
        candidates &= ~((unsigned)(world->terms[i].choice == CHOICE_FAST_ONLY) << i);
    *reachable = reached_from(world, candidates);
    for (unsigned roots = 0; roots <= candidates; roots++) {
        if ((roots & ~candidates) == 0 && __builtin_popcount(roots) < fewest &&
            reached_from(world, roots) == *reachable)
            fewest = __builtin_popcount(roots);
    }
    return fewest;
}

static void check_leg_is_fed(const struct world *world, const struct route *routes, int leg)
{
    for (size_t hops = 0; leg != FEEDER_SOURCE && world->legs[leg].state != LEG_DONE; hops++) {
        assert_true(hops < world->count);
        assert_int_equal(world->legs[leg].state, LEG_ACTIVE);
        if (routes[leg].path == ROUTE_HOST) {
            assert_int_equal(routes[leg].feeder, FEEDER_SOURCE);
            assert_int_not_equal(world->terms[leg].choice, CHOICE_FAST_ONLY);
        } else {
            assert_in_range(routes[leg].path, ROUTE_DEVICE, ROUTE_FAST);
            assert_true(may_offload(world, routes[leg].feeder, (size_t)leg));
        }
        leg = routes[leg].feeder;
    }
}

static void trees_reach_all_by_allowed_edges_with_the_fewest_host_copies(void **state)
{
    static struct world world;
    struct range range = {0, 0, MIB};
    struct ranges ranges = {.items = &range, .count = 1};
    unsigned relayed = 0, refused = 0, reachable;

    (void)state;
    for (uint64_t round = 0, seed = 6; round < 3000; round++) {
        make_world(&seed, &world);

        struct copy_spec spec = {.source = &world.ends[0],
                                 .destinations = world.destinations,
                                 .destination_count = world.count - 1,
                                 .ranges = &ranges};
        struct route routes[MOST];
        int fewest = fewest_host_copies(&world, &reachable), host_copies = 0;
        plan_copy(&spec, world.terms, world.legs, routes);
        for (int leg = 0; leg < (int)spec.destination_count; leg++) {
            if (world.legs[leg].state != LEG_ACTIVE)
                continue;
            if (reachable >> leg & 1)
                check_leg_is_fed(&world, routes, leg);
            else
                assert_int_equal(routes[leg].path, ROUTE_REFUSED);
            host_copies += routes[leg].path == ROUTE_HOST;
            relayed += routes[leg].feeder != FEEDER_SOURCE;
            refused += routes[leg].path == ROUTE_REFUSED;
        }
        assert_int_equal(host_copies, fewest);
        graph_free(world.graph);
    }
    assert_true(relayed > 1000 && refused > 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(trees_reach_all_by_allowed_edges_with_the_fewest_host_copies),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
