/* How long the largest reachability logs take to become a graph, and how that grows. */
#include "reachd/topology/graph.h"
#include "topology/log_builder.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define MOST 65535
#define REPEATS 21
#define TARGET_SECONDS 0.1
#define TARGET_GROWTH 11.0

struct logs {
    struct built_log groups, associations;
};

/* IDs in no order, so that nothing is spared the sorting. */
static uint32_t scatter(uint32_t number)
{
    return (number + 1) * 2654435761U;
}

static void describe(struct logs *logs, uint32_t count)
{
    built_log_restart(&logs->groups);
    built_log_restart(&logs->associations);
    for (uint32_t i = 0; i < count; i++) {
        BUILT_LOG_ADD(&logs->groups, scatter(i), 0, scatter(i));
        BUILT_LOG_ADD(&logs->associations, scatter(i), CHARACTERISTIC_FAST, scatter(i),
                      scatter((i + 1) % count));
    }
}

static double time_build(const struct logs *logs)
{
    struct graph *graph;
    struct error error;

    /* Page faults are most of the cost, and only a small graph could reuse the last one's pages. */
    malloc_trim(0);

    clock_t start = clock();
    int result = graph_build(logs->groups.bytes, logs->groups.size, logs->associations.bytes,
                             logs->associations.size, &graph, &error);
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;

    if (result < 0 || !graph_reach(graph, scatter(7), scatter(8)).reachable ||
        graph_reach(graph, scatter(7), scatter(9)).reachable) {
        fprintf(stderr, "the graph is wrong\n");
        exit(EXIT_FAILURE);
    }
    graph_free(graph);
    return seconds;
}

int main(void)
{
    struct logs logs[2] = {0};
    double seconds[2][REPEATS];

    describe(&logs[0], MOST / 10);
    describe(&logs[1], MOST);
    for (size_t i = 0; i < (size_t)2 * REPEATS; i++)
        seconds[i % 2][i / 2] = time_build(&logs[i % 2]);
    for (size_t i = 0; i < 2; i++) {
        qsort(seconds[i], REPEATS, sizeof(double), compare_doubles);
        built_log_free(&logs[i].groups);
        built_log_free(&logs[i].associations);
    }

    double full = seconds[1][REPEATS / 2];
    double growth = full / seconds[0][REPEATS / 2];
    printf("Logs of 65,535 groups and 65,535 associations, unsorted, into a graph in fresh memory; "
           "CPU time, "
           "median of %d\t"
           "%.1f ms\tunder %.0f ms\t%s\n",
           REPEATS, full * 1e3, TARGET_SECONDS * 1e3, full < TARGET_SECONDS ? "met" : "missed");
    printf("The same against logs a tenth that size\t%.1f times\tat most %.0f times\t%s\n", growth,
           TARGET_GROWTH, growth <= TARGET_GROWTH ? "met" : "missed");
    return EXIT_SUCCESS;
}
