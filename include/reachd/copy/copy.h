/*
 * The copy engine: one source, a list of ranges, and a leg for each destination. It chooses
 * neither routes nor the moment to move data: its owner sets the former and calls copy_issue().
 * Retries, outages, flushes and verification are the engine's business.
 */
#pragma once

#include "reachd/base/pace.h"
#include "reachd/copy/edits.h"
#include "reachd/copy/end.h"
#include "reachd/copy/latency.h"
#include "reachd/copy/ranges.h"
#include "reachd/copy/route.h"
#include "reachd/copy/trust.h"

#define COPY_MAX_DESTINATIONS 64
#define MAX_SOURCE_CHANGES 3 /* then a destination gives up on the device's Copy */

struct controller_limits {
    uint64_t rate;     /* bytes a second; 0 for no limit */
    uint32_t commands; /* in flight; 0 for the default */
};

struct engine_options {
    double outage_limit; /* seconds that a leg waits for a path */
    void *context;
    /* Buffers or room on a controller came free, or a copy has more to do: call copy_issue(). */
    void (*wake)(void *context);
    struct controller_limits (*limits)(void *context, const char *controller, const char *nqn);
};

struct engine_totals {
    uint64_t bytes_fast, bytes_device, bytes_host, bytes_sparse; /* fast is not within device */
    uint64_t bytes_sampled; /* read to check the device's Copy; within none of the above */
    uint64_t bytes_skipped; /* found to be identical, and not written */
    uint64_t command_errors, retries;
    struct latency latency;
};

struct engine *engine_open(struct loop *loop, struct topology *topology,
                           const struct engine_options *options);
/* Once every copy has been freed and every end has been released. */
void engine_close(struct engine *engine);
/* Asks `limits` again for every controller. */
void engine_reload_limits(struct engine *engine);
const struct engine_totals *engine_totals(const struct engine *engine);
/* What has been learnt of each device's Copy. Call verdicts_load() on it before the first copy. */
struct verdicts *engine_verdicts(struct engine *engine);
const struct timings *engine_timings(const struct engine *engine);
/* Has every running copy ask for routes again, after a change to its verdicts or timings. */
void engine_plan_again(struct engine *engine);

/* How a source that is a pipe carries its bytes. stream.h describes the frames. */
enum stream_format {
    STREAM_NONE, /* pipes are refused */
    STREAM_PLAIN,
    STREAM_FRAMED,
};

/* Borrowed by a copy for its whole life. */
struct copy_spec {
    struct end *source;
    struct end **destinations;
    size_t destination_count;
    const struct ranges *ranges;
    const struct edits *edits; /* a clone's; empty or NULL for a plain copy */
    bool truncate;             /* a destination file ends where the copy does */
    bool verify;
    bool sparse;
    enum stream_format stream;
    bool source_may_change; /* the caller allows it to be mounted read-write */
    bool skip_identical;    /* reads the destinations too, and writes only what differs */
    bool compare; /* only counts what differs; the one destination is opened as a source */
    bool to_end;  /* the caller gave no length */
    /*
     * NULL, or a file that was opened as a destination, for a copy with one leg. A comparison lists
     * there the ranges that differ. Any other copy is then a rescue, and this is its map.
     */
    struct end *report;
    uint64_t command_bytes; /* 0 lets the engine choose */
    uint32_t depth;         /* likewise */
    struct warning_sink *warnings;
};

/* Everything that can be refused without I/O: formats, alignment, sizes, overlap, read-only. */
int copy_check(const struct copy_spec *spec, struct error *error);

/* The largest block among the ends. Within a range, every step starts at a multiple of it. */
uint32_t copy_grain(const struct copy_spec *spec);

struct leg_progress {
    uint64_t position; /* in a copy, the sum of the five below */
    uint64_t bytes_device, bytes_host, bytes_sparse;
    uint64_t bytes_skipped; /* found to be identical */
    uint64_t bytes_trusted; /* finished before the job, as the map of a rescue says */

    uint64_t bytes_missing; /* that a rescue has tried, and could not read so far */
    /* Of a comparison. */
    uint64_t bytes_different;
    uint64_t first_difference; /* an offset in the destination, if any byte differs */
    uint64_t ranges_listed;    /* in the report */
};

enum leg_state {
    LEG_ACTIVE,
    LEG_DONE,
    LEG_FAILED
};

struct leg_status {
    enum leg_state state;
    struct leg_progress written; /* falls back to `flushed` after a reset */
    struct leg_progress flushed; /* the checkpoint: safe to record, and to resume from */
    /*
     * Set by the owner if the destination went unclaimed since the checkpoint. The engine then
     * compares that part with the source, and goes on from the first difference.
     */
    bool recheck;
    uint64_t bytes_verified;
    struct trust trust; /* record it with every checkpoint */
    /* Verification found a difference in what the device copied, and that Copy is repeated. */
    struct suspicion {
        bool pending;
        uint64_t position, offset; /* in the job, and in the destination */
    } suspicion;
    struct error error; /* LEG_FAILED: the cause, and how far it got */

    /* For the planner. */
    char declined[160];             /* the device's answer to an offload, or empty */
    uint64_t declined_version;      /* the destination's reach_version at that time */
    bool distrusts_relays;          /* it failed verification after being fed by one */
    const struct shape *mismatched; /* the last one whose bytes it had to copy again, or NULL */
    uint64_t mismatch_offset;       /* where it differed, if `found_mismatch` */
    bool found_mismatch;            /* the mismatch was in this destination */
    unsigned source_changes; /* checks of a Copy that were spoilt by a change of the source */
};

/* None of these is called from inside a copy_*() call. Only `stopped` may free the copy. */
struct copy_events {
    /* Routes are needed, at the start or because something changed: call copy_set_routes(). */
    void (*plan)(void *context);
    /* A leg's `flushed` or `state` changed. */
    void (*checkpoint)(void *context);
    /* Nothing is in flight: every leg has ended, or copy_stop() was called. */
    void (*stopped)(void *context);
};

struct copy;

/*
 * `legs` has an entry for each destination, which the engine keeps current. Legs that are
 * LEG_ACTIVE start from `flushed`; zeroed entries make a fresh copy. The ends must be claimed.
 */
struct copy *copy_start(struct engine *engine, const struct copy_spec *spec,
                        struct leg_status *legs, const struct copy_events *events, void *context);

/* A route for each destination; at any time, and after every change of topology. */
void copy_set_routes(struct copy *copy, const struct route *routes);

/*
 * Starts one step of about `max_bytes` at most (never less than a block), if it can. Returns the
 * bytes to charge for it, or 0. On 0 it lowers *retry_at, a monotonic time, if a controller's rate
 * is what holds it back; for all other causes `wake` follows.
 */
uint64_t copy_issue(struct copy *copy, uint64_t max_bytes, double *retry_at);

/* Steps in flight. A step has one command in flight, or one for each destination that it feeds. */
uint32_t copy_in_flight(const struct copy *copy);
const struct latency *copy_latency(const struct copy *copy);

/* Drains, flushes what it can, and calls `stopped`. Unfinished legs stay LEG_ACTIVE. */
void copy_stop(struct copy *copy);
void copy_free(struct copy *copy);
