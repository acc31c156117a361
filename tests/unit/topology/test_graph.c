#include "log_builder.h"
#include "reachd/topology/graph.h"
#include "unit.h"

#include <errno.h>
#include <stdlib.h>

static struct built_log groups, associations;

static void restart(void)
{
    built_log_restart(&groups);
    built_log_restart(&associations);
}

static int free_logs(void **state)
{
    (void)state;
    built_log_free(&groups);
    built_log_free(&associations);
    return 0;
}

static struct graph *build(void)
{
    struct graph *graph = NULL;
    struct error error;

    if (graph_build(groups.bytes, groups.size, associations.bytes, associations.size, &graph,
                    &error) < 0)
        fail_msg("%s", error.message);
    return graph;
}

static void assert_refused(const char *words)
{
    struct graph *graph;
    struct error error;

    assert_int_equal(graph_build(groups.bytes, groups.size, associations.bytes, associations.size,
                                 &graph, &error),
                     -EBADMSG);
    assert_contains(error.message, words);
    restart();
}

static void test_literal_bytes(void **state)
{
    static const uint8_t groups_log[] = {
        [8] = 2, [16] = 7, [20] = 2, [48] = 1, [52] = 2, [56] = 9, [60] = 1, [88] = 3, 1, 0, 0};
    static const uint8_t associations_log[] = {
        [8] = 1, [16] = 5, [20] = 2, [32] = 2, [48] = 7, [52] = 9, 0, 0, 0};
    struct graph *graph;
    struct error error;

    (void)state;
    assert_int_equal(graph_build(groups_log, sizeof(groups_log), associations_log,
                                 sizeof(associations_log), &graph, &error),
                     0);
    assert_int_equal(graph_group_of(graph, 0x103)->id, 9);
    assert_int_equal(graph_reach(graph, 2, 0x103).characteristic, 2);
    assert_int_equal(graph_reach(graph, 2, 0x103).association, 5);
    assert_false(graph_reach(graph, 1, 2).reachable);
    graph_free(graph);
}

static void describe_ratified_example(void)
{
    enum {
        A = 1,
        B,
        C,
        D,
        E
    };

    restart();
    BUILT_LOG_ADD(&groups, A, 0, 30, 31);
    BUILT_LOG_ADD(&groups, B, 0, 10);
    BUILT_LOG_ADD(&groups, C, 0, 20);
    BUILT_LOG_ADD(&groups, D, 0, 11);
    BUILT_LOG_ADD(&groups, E, 0, 22, 23);
    BUILT_LOG_ADD(&associations, 1, 1, A, B);
    BUILT_LOG_ADD(&associations, 2, 2, A);
    BUILT_LOG_ADD(&associations, 3, 3, A, D);
    BUILT_LOG_ADD(&associations, 4, 1, B, C);
    BUILT_LOG_ADD(&associations, 5, 1, C, D);
    BUILT_LOG_ADD(&associations, 6, 1, D, E);
}

static void test_ratified_example(void **state)
{
    (void)state;
    describe_ratified_example();

    struct graph *graph = build();
    assert_int_equal(graph_reach(graph, 10, 31).association, 1);
    assert_int_equal(graph_reach(graph, 30, 31).association, 2);
    assert_int_equal(graph_reach(graph, 30, 30).characteristic, 2);
    assert_int_equal(graph_reach(graph, 11, 30).characteristic, 3);
    assert_false(graph_reach(graph, 10, 11).reachable);
    assert_false(graph_reach(graph, 22, 23).reachable);
    assert_false(graph_reach(graph, 30, 99).reachable);
    assert_true(graph_reach(graph, 22, 22).reachable);
    assert_int_equal(graph_reach(graph, 22, 22).characteristic, 0);
    graph_free(graph);
}

/* Each cut lies in memory of its own size, so that a read past it is caught. */
static void test_every_truncation_is_refused(void **state)
{
    (void)state;
    for (size_t cut = 0; cut < 2 * 200; cut++) {
        struct built_log *log = cut % 2 ? &groups : &associations;

        describe_ratified_example();
        log->bytes = xreallocarray(log->bytes, log->size = MAX(cut / 2, 16), 1);
        log->size = cut / 2;
        assert_refused("truncated");

        describe_ratified_example();
        memset(log->bytes + MAX(cut / 2, 16), 0, log->size - MAX(cut / 2, 16));
        assert_refused("truncated");
    }
}

static void test_contradictions_are_refused(void **state)
{
    (void)state;
    restart();
    BUILT_LOG_ADD(&groups, 1, 0, 5, 6);
    BUILT_LOG_ADD(&groups, 2, 0, 6);
    assert_refused("NSID 6 is in both group 1 and group 2");
    BUILT_LOG_ADD(&groups, 1, 0, 5);
    BUILT_LOG_ADD(&groups, 1, 0, 6);
    assert_refused("group 1 is described twice");
    BUILT_LOG_ADD(&groups, 1, 0, 0xffffffff);
    assert_refused("broadcast");
    BUILT_LOG_ADD(&associations, 4, 2, 1);
    BUILT_LOG_ADD(&associations, 4, 3, 2);
    assert_refused("association 4 is described twice");
    BUILT_LOG_ADD(&associations, 4, 2, 1, 1);
    assert_refused("association 4 lists group 1 twice");
    BUILT_LOG_ADD(&groups, 1, 0, 5);
    put_field(groups.bytes + 20, 4, 0xffffffff);
    assert_refused("truncated after 0 descriptors");
}

static void test_equality_ignores_order_and_counts(void **state)
{
    static const struct {
        uint32_t nsid, id, group;
        uint8_t characteristic;
    } variants[] = {{3, 1, 2, 2}, {4, 1, 2, 2}, {3, 9, 2, 2}, {3, 1, 7, 2}, {3, 1, 2, 3}};

    (void)state;
    restart();
    BUILT_LOG_ADD(&groups, 1, 0, 1, 2);
    BUILT_LOG_ADD(&groups, 2, 0, 3);
    BUILT_LOG_ADD(&associations, 1, 2, 1, 2);

    struct graph *first = build();
    for (size_t i = 0; i < ARRAY_SIZE(variants); i++) {
        restart();
        BUILT_LOG_ADD(&groups, 2, 0, variants[i].nsid);
        BUILT_LOG_ADD(&groups, 1, 0, 2, 1);
        BUILT_LOG_ADD(&associations, variants[i].id, variants[i].characteristic, variants[i].group,
                      1);

        struct graph *other = build();
        assert_int_equal(graph_equal(first, other), i == 0);
        graph_free(other);
    }
    graph_free(first);
}

#define MODEL_SIZE 10

/* Groups and associations by number; scatter() gives their IDs, which fill all four bytes. */
struct model {
    int group_of[MODEL_SIZE]; /* -1 for none */
    bool holds[MODEL_SIZE][MODEL_SIZE];
    uint8_t characteristic[MODEL_SIZE];
};

static uint32_t scatter(int number)
{
    return (uint32_t)(number + 1) * 2654435761U;
}

static void describe_at_random(struct model *model, uint64_t *seed)
{
    uint64_t sparseness = 2 + random_below(seed, 8);

    restart();
    for (int ns = 0; ns < MODEL_SIZE; ns++)
        model->group_of[ns] = (int)random_below(seed, MODEL_SIZE - 2) - 1;
    for (int i = 0; i < MODEL_SIZE; i++) {
        uint32_t nsids[MODEL_SIZE], ids[MODEL_SIZE];
        size_t nsid_count = 0, id_count = 0;

        model->characteristic[i] = (uint8_t)random_below(seed, 6);
        for (int k = 0; k < MODEL_SIZE; k++) {
            model->holds[i][k] = !random_below(seed, sparseness);
            if (model->holds[i][k])
                ids[id_count++] = scatter(k);
            if (model->group_of[k] == i)
                nsids[nsid_count++] = scatter(k);
        }
        if (nsid_count)
            built_log_add(&groups, scatter(i), 0, nsids, nsid_count);
        if (id_count)
            built_log_add(&associations, scatter(i), model->characteristic[i], ids, id_count);
    }
}

static bool model_joins(const struct model *model, int association, int a, int b)
{
    const bool *holds = model->holds[association];
    int members = 0;

    a = model->group_of[a];
    b = model->group_of[b];
    for (int group = 0; group < MODEL_SIZE; group++)
        members += holds[group];
    return a >= 0 && b >= 0 && holds[a] && holds[b] && (a != b || members == 1);
}

static void compare_pair(const struct model *model, const struct graph *graph, int a, int b)
{
    struct reach reach = graph_reach(graph, scatter(a), scatter(b));
    bool offered[6] = {false};
    bool witnessed = false;

    for (int i = 0; i < MODEL_SIZE; i++) {
        if (!model_joins(model, i, a, b))
            continue;
        offered[model->characteristic[i]] = true;
        witnessed |=
            scatter(i) == reach.association && model->characteristic[i] == reach.characteristic;
    }

    int best = offered[2] ? 2 : offered[1] ? 1 : offered[3] * 3;
    assert_int_equal(reach.characteristic, best);
    assert_int_equal(reach.reachable, best || a == b);
    assert_true(witnessed || !best);
}

static void test_against_a_naive_model(void **state)
{
    uint64_t seed = 4156;
    struct model model;

    (void)state;
    for (int round = 0; round < 2000; round++) {
        describe_at_random(&model, &seed);

        struct graph *graph = build();
        for (int pair = 0; pair < MODEL_SIZE * MODEL_SIZE; pair++)
            compare_pair(&model, graph, pair / MODEL_SIZE, pair % MODEL_SIZE);
        graph_free(graph);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_literal_bytes),
        cmocka_unit_test(test_ratified_example),
        cmocka_unit_test(test_every_truncation_is_refused),
        cmocka_unit_test(test_contradictions_are_refused),
        cmocka_unit_test(test_equality_ignores_order_and_counts),
        cmocka_unit_test(test_against_a_naive_model),
    };

    return cmocka_run_group_tests(tests, NULL, free_logs);
}
