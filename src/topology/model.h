/*
 * What stands behind the structures of topology.h. A tracker follows one controller and reads it
 * in rounds (refresh.c). What a round finds is committed at its end, all at once, to the tracker's
 * paths (paths.c), from which the namespaces of the subsystem and their ports follow (record.c).
 * Whoever changes something notes it, and announces the notes as its very last act.
 */
#pragma once

#include "index.h"
#include "reachd/nvme/identify.h"
#include "reachd/topology/topology.h"

#define NAMESPACE_NAME_SIZE (NQN_SIZE + 16)
#define SUBSYSTEM_KEY_SIZE (NQN_SIZE + 64)

struct topology {
    struct loop *loop;
    struct link_listener listener;
    double poll_interval;
    ev_timer poll;
    struct controller_list controllers;
    struct namespace_list namespaces;
    TAILQ_HEAD(, subsystem) subsystems; /* by NQN */
    TAILQ_HEAD(, check) checks;
    struct topology_totals totals;
    uint64_t version, last_serial; /* serial numbers tell ports, and namespaces with no ID, apart */

    TAILQ_HEAD(, topology_subscription) subscriptions;
    struct topology_subscription *next_subscriber;
    struct topology_change *changes;
    size_t change_count, change_capacity;
    bool announcing;

    struct transport **transports;
    size_t transport_count, transports_scanning;
    void (*scanned)(void *context); /* NULL once it has been called */
    void (*closed)(void *context);  /* set once closing */
    void *context;
    double began_at, progress_at; /* of the first scan */
    ev_timer patience;
    struct deferred review; /* of whether the first scan, or closing, has ended */
};

struct subsystem {
    struct topology *topology;
    char key[SUBSYSTEM_KEY_SIZE]; /* the NQN, and more where devices are known to share one */
    char nqn[NQN_SIZE];
    TAILQ_HEAD(, tracker) trackers;
    struct record **records; /* by NSID */
    size_t record_count, record_capacity;
    TAILQ_ENTRY(subsystem) entry;
};

/* A namespace. Its strings never move, so that a pointer to one stays good. */
struct record {
    struct nvme_namespace ns;
    struct topology *topology;
    struct subsystem *subsystem; /* NULL once it is gone */
    unsigned references;
    struct namespace_info info;
    TAILQ_HEAD(, path) paths;
    bool detached; /* it lost its last path because a controller no longer has it */
    bool listed;   /* it is in topology->namespaces */
    struct check *gathering;
    double confirmed_at;
    unsigned overdue;       /* confirmations that namespace_freshen() has stopped waiting for */
    char ids[3][WWID_SIZE]; /* spelt as wwids, the best first; empty where it has none */
    char identity[SUBSYSTEM_KEY_SIZE + WWID_SIZE];
    char wwid[WWID_SIZE], name[NAMESPACE_NAME_SIZE], nqn[NQN_SIZE];
};

/* A namespace as one controller has it. */
struct path {
    struct tracker *tracker;
    struct record *record;
    struct namespace_info info;
    enum path_state state;
    const struct channel *channel; /* as last seen; only ever compared */
    int failure;                   /* the status of the last Identify; unusable unless 0 */
    bool recheck;                  /* the next scan identifies it */
    bool may_be_replaced;          /* which only IDs can rule out */
    TAILQ_ENTRY(path) entry;
};

/* The steps of a round, in their order. */
enum step {
    STEP_IDENTIFY,
    STEP_NOTICES,
    STEP_FORMATS,
    STEP_COUNTS,
    STEP_NAMESPACES,
    STEP_ANA,
    STEP_GRAPH,
    STEP_COUNT,
};

#define STEP_BIT(step) (1U << (step))
#define STEPS_FEATURES (STEP_BIT(STEP_NOTICES) | STEP_BIT(STEP_FORMATS))
#define STEPS_CONTENTS (STEP_BIT(STEP_NAMESPACES) | STEP_BIT(STEP_ANA) | STEP_BIT(STEP_GRAPH))

/* An active NSID, as a scan found it. */
struct sighting {
    uint32_t nsid;
    bool probed; /* if not, there was no reason to doubt what is known of it */
    int status;  /* -ENOENT if it has become inactive */
    struct namespace_info info;
};

/* What the round under way has found so far. */
struct findings {
    bool scanned, has_ana, has_graph;
    struct sighting *sightings; /* by NSID */
    size_t sighting_count;
    struct index ana;    /* states by NSID */
    struct graph *graph; /* NULL with `has_graph` if the logs are unusable */
    struct error graph_problem;
    uint64_t change_counts[2]; /* of the logs behind `graph` */
};

struct tracker {
    struct controller controller;
    struct topology *topology;
    struct subsystem *subsystem; /* NULL until it has been identified */
    TAILQ_ENTRY(tracker) sibling;
    struct path **paths; /* by NSID */
    size_t path_count;

    /* The daemon is this controller's only host, so no kernel needs its logs or sets it up. */
    bool own;
    bool up;
    bool settled;  /* the first scan need not wait for it */
    bool stale;    /* its namespaces are said to have changed, and have not been read since */
    bool notified; /* likewise, since the last scan began */
    bool wiped;    /* this round found that it had been reset */
    bool drained;  /* a mark for confirm.c */

    /* What it has told of itself. The end of a round shows that in `controller`. */
    struct controller_info info;
    bool indexed_logs[2], has_descriptors, notices_enabled;
    uint16_t formats_enabled;
    struct error problem, notice_problem, format_problem, graph_problem;
    struct graph *graph;
    uint64_t change_counts[2];
    uint32_t log_sizes[2];
    struct {
        struct controller_info info;
        char updates[32];
        char problem[ERROR_MESSAGE_SIZE], notice_problem[ERROR_MESSAGE_SIZE];
        char format_problem[ERROR_MESSAGE_SIZE], graph_problem[ERROR_MESSAGE_SIZE];
    } shown;

    /* Sets of steps: to be done, to be tried again, and not yet done since the last reset. */
    unsigned wanted, failed, owed;
    unsigned failures[STEP_COUNT];
    bool running, scan_all;
    enum step step;
    uint64_t scans; /* begun so far */
    int scan_status;
    size_t next_polled;
    struct deferred start;
    ev_timer retry;
    struct findings findings;
    struct admin_call *call; /* this and the rest belong to the step under way */
    struct scan *scan;
    struct log_reader *reader;
    struct log_bytes *groups_log;
    unsigned graph_tries;
};

static inline struct tracker *tracker_of(const struct controller *controller)
{
    return container_of(controller, struct tracker, controller);
}

static inline struct record *record_of(const struct nvme_namespace *ns)
{
    return container_of(ns, struct record, ns);
}

/* topology.c */

/* The first scan has made headway, or may have ended. */
void topology_note_progress(struct topology *topology);

/* changes.c */

/* `predicate` completes a sentence that starts with `subject`. */
void changes_note(struct topology *topology, enum topology_change_kind kind, const char *subject,
                  const char *predicate, ...) PRINTF_LIKE(4, 5);
/* Calls the subscribers, if anything has been noted. */
void changes_announce(struct topology *topology);

/* tracker.c */

void tracker_add(struct topology *topology, struct link *link);
void tracker_handle(struct tracker *tracker, enum link_event event, uint32_t notice);
/* Shows the findings of a round, and takes them over. */
void tracker_commit(struct tracker *tracker);
/* Suspends all paths of the subsystem until their namespaces have been read again. */
void tracker_doubt_subsystem(struct tracker *tracker);

static inline bool tracker_is_current(const struct tracker *tracker)
{
    return tracker->controller.ready && !tracker->stale;
}

/* subsystem.c */

void subsystem_join(struct tracker *tracker);
void subsystem_leave(struct tracker *tracker);
/* The records with this NSID, and their count. */
struct record **subsystem_find(const struct subsystem *subsystem, uint32_t nsid, size_t *count);
void subsystem_insert(struct subsystem *subsystem, struct record *record);
/* Like subsystem_leave(), frees a subsystem that is left with no controllers and no records. */
void subsystem_remove(struct record *record);
/* Brings namespaces and ports up to date with the paths. True if a port changed. */
bool subsystem_publish(struct subsystem *subsystem);
/* Moves each namespace's reach_version, and with `writes_lost` its epoch. Takes NULL. */
void subsystem_advance(struct subsystem *subsystem, bool writes_lost);

/* paths.c */

struct path *paths_find(const struct tracker *tracker, uint32_t nsid);
/* Takes in the sightings and ANA states. True if a namespace went, or is not as it was. */
bool paths_commit(struct tracker *tracker);
/* `detached`: the controller no longer has the namespace, as opposed to being lost itself. */
void path_drop(struct path *path, bool detached);

/* record.c */

struct record *record_create(struct tracker *tracker, uint32_t nsid,
                             const struct namespace_info *info);
/* Gives a new record its identity. Without `unique`, its IDs count for nothing. */
void record_identify(struct record *record, bool unique);
void record_take_info(struct record *record, const struct namespace_info *info);
/* Brings it up to date with its paths, and may find it gone. True if a port changed. */
bool record_update(struct record *record);
/* Whether one of the IDs that the device gives is spelt thus, in any letter case. */
bool record_has_id(const struct record *record, const char *wwid);
struct path *record_path(const struct record *record, const struct tracker *tracker);

/* ports.c */

/* False if the transport has no way to this very namespace. */
bool path_locate(const struct path *path, struct link_namespace *out);
/* True if a port came, went or changed. */
bool ports_update(struct record *record);

/* confirm.c */

/* As namespace_confirm(), but by a scan of this tracker, which is up and has a path to `record`. */
void confirm_by_scan(struct record *record, struct tracker *tracker,
                     struct confirmation *confirmation);
/* A round that scanned the tracker, or could not, has been committed. */
void confirm_note_scan(struct tracker *tracker);
/* Fails the confirmations that depend on this tracker. */
void confirm_abandon(struct tracker *tracker);
