/* `reachctl bench`: bench.c takes the options, bench_run.c measures, bench_report.c reports. */
#pragma once

#include "../request/request.h"

#define BENCH_MAX_VALUES 16
#define BENCH_MAX_REPEATS 100

enum {
    BENCH_DEVICE,
    BENCH_HOST,
    BENCH_PATHS
};

struct bench_path {
    const char *asked;                    /* the request's `path` that gives this one */
    char name[16];                        /* as the daemon calls it: fast, device or host */
    char unavailable[ERROR_MESSAGE_SIZE]; /* why, or empty */
};

/* One path, command size and depth. A size or depth of 0 is the daemon's own choice. */
struct bench_case {
    struct bench_path *path;
    uint64_t command_bytes, depth;
    double throughput[BENCH_MAX_REPEATS], p50[BENCH_MAX_REPEATS], p99[BENCH_MAX_REPEATS];
    double cpu_seconds;  /* of all its runs */
    uint64_t bytes_host; /* of one run */
};

struct bench {
    struct ctl *ctl;
    struct copy_request request;
    uint64_t warm_ups, repeats;

    uint64_t length; /* of each copy */
    char *source, *destination;
    char *source_match, *destination_match; /* as a policy's rule would name them */
    bool verified;                          /* the policy adds verification to every copy */
    uint64_t rate_limit;                    /* the policy's; 0 for none */

    struct bench_path paths[BENCH_PATHS];
    struct bench_case *cases;
    size_t case_count;
};

/* Asks the daemon what the ends are and which paths it would take. Writes nothing. */
int bench_prepare(struct bench *bench, struct error *error);

/* How many copies the available paths take, warm-ups included. */
uint64_t bench_copy_count(const struct bench *bench);

/* Fills in the cases. A path that the device declines meanwhile becomes unavailable. */
int bench_measure(struct bench *bench, struct error *error);

/* The results as one object, which the other two print. */
json_object *bench_report(struct bench *bench);
void bench_print_table(json_object *report);
void bench_print_csv(json_object *report);
