/*
 * What is simulated: subsystems, their namespaces, and their ports. A port is what the topology
 * file calls a controller; each host that connects to one gets a `struct controller` of its own.
 */
#pragma once

#include "reservations.h"
#include "schedule.h"
#include "security.h"
#include "store.h"
#include "wire.h"

#include <sys/socket.h>

#define MAX_SUBSYSTEMS 64
#define MAX_PORTS 32          /* a subsystem; one bit each in a namespace's `ports` */
#define MAX_DESCRIPTORS 65535 /* namespaces or associations; what a log's header can count */
#define ANA_GROUPS 4
#define MODEL_LENGTH 40
#define FIRMWARE_LENGTH 8

enum kind {
    KIND_READ,
    KIND_WRITE,
    KIND_COPY,
    KIND_FLUSH,
    KIND_WRITE_ZEROES,
    KIND_COMPARE,
    KIND_IDENTIFY,
    KIND_LOG,
    KIND_GET_FEATURES,
    KIND_SET_FEATURES,
    KIND_LBA_STATUS,
    KIND_KEEP_ALIVE,
    KIND_ASYNC_EVENT,
    KIND_CONNECT,
    KIND_PROPERTY,
    KIND_AUTHENTICATE,
    KIND_RESERVATION_REGISTER,
    KIND_RESERVATION_ACQUIRE,
    KIND_RESERVATION_RELEASE,
    KIND_RESERVATION_REPORT,
    KIND_OTHER,
    KIND_COUNT,
    KINDS_IO = KIND_COUNT, /* these two select commands for a fault */
    KINDS_ANY
};

extern const char *const kind_names[];

enum counter {
    COUNT_COPY_RANGES,
    COUNT_FAST_COPY_ONLY,
    COUNT_BYTES_READ,
    COUNT_BYTES_WRITTEN,
    COUNT_BYTES_COPIED,
    COUNT_BYTES_ZEROED,
    COUNT_UNALIGNED_WRITES,
    COUNT_WIRE_IN,
    COUNT_WIRE_OUT,
    COUNT_IN_CAPSULE,
    COUNT_R2T,
    COUNT_ON_FURTHER_QUEUES,
    COUNT_CONNECTS,
    COUNT_NOTICES,
    COUNT_KEEP_ALIVE_EXPIRED,
    COUNT_PROTOCOL_ERRORS,
    COUNT_AUTHENTICATIONS,
    COUNT_HOSTS_REFUSED,
    COUNT_WRONG_DIGESTS,
    COUNTER_COUNT
};

#define COPY_FORMATS 4

struct counters {
    uint64_t commands[KIND_COUNT], failed[KIND_COUNT];
    uint64_t copy_formats[COPY_FORMATS];
    uint64_t of[COUNTER_COUNT];
};

/* I/O commands in flight. */
struct gauge {
    uint32_t now, peak;
};

enum id_type {
    ID_EUI64,
    ID_NGUID,
    ID_UUID,
    ID_COUNT
};

struct format {
    uint32_t block_size, metadata_size, protection;
};

struct namespace_settings {
    uint32_t nsid, group, ana_group;
    uint64_t size, identity;
    struct format format;
    uint32_t ids; /* a bit for each id_type */
    bool read_only;
    int command_set;
    uint32_t mssrl, mcl, msrc;
    uint32_t write_unit, optimal_write; /* bytes; 0 if it states no preference */
};

struct namespace
{
    struct namespace_settings settings;
    struct store store;
    struct reservations reservations;
    uint32_t ports;      /* where it is attached */
    uint64_t generation; /* unique to this namespace in this format */
    uint64_t bytes_read, bytes_written, bytes_copied;
};

enum characteristic {
    CHARACTERISTIC_REACHABLE = 1,
    CHARACTERISTIC_FAST,
    CHARACTERISTIC_SLOW
};

struct association {
    uint32_t id, characteristic;
    uint32_t *groups; /* ascending */
    size_t group_count;
};

struct associations {
    struct association *items; /* by ascending ID */
    size_t count;
};

/* In the order of their codes, from 1; the last is 0Fh. */
enum ana_state {
    ANA_OPTIMIZED,
    ANA_NON_OPTIMIZED,
    ANA_INACCESSIBLE,
    ANA_PERSISTENT_LOSS,
    ANA_CHANGE
};

enum requirement {
    REQUIRE_NOTHING,
    REQUIRE_TLS,
    REQUIRE_AUTHENTICATION
};

enum log_defect {
    DEFECT_NONE,
    DEFECT_TRUNCATED,
    DEFECT_OVERLONG,
    DEFECT_DUPLICATE_NSID,
    DEFECT_DUPLICATE_GROUP,
    DEFECT_DUPLICATE_ASSOCIATION,
    DEFECT_TRUNCATED_ASSOCIATIONS
};

/* What may change while a port runs. */
struct behaviour {
    bool notices, accept, listed, mask_by_type, bad_descriptor;
    int require, log_defect;
    struct security security;
};

struct port {
    struct subsystem *subsystem;
    uint32_t bit; /* its own, in masks of ports */
    uint32_t number;
    struct behaviour behaviour;
    struct associations associations;
    int ana[ANA_GROUPS];
    uint32_t mdts, in_capsule, max_h2c, max_c2h, max_r2t, queue_size, io_queues;
    bool c2h_success, index_offsets, formats_enabled;

    int fd;
    ev_io listener;
    LIST_HEAD(, connection) connections;
    LIST_HEAD(, controller) controllers;
    struct counters counters;
    struct gauge in_flight;
};

/* Ways in which the Copy of real targets departs from the specification. */
struct copy_quirks {
    uint32_t unlisted_formats; /* a bit for each that works without being listed or enabled */
    uint32_t first_range_only; /* a bit for each format that copies one range, and succeeds */
    bool ignores_fast_only;
};

/* What becomes of a Write Zeroes that asks to deallocate. */
enum deallocation {
    DEALLOCATION_WORKS,
    DEALLOCATION_NOT_OFFERED,
    DEALLOCATION_REFUSED /* although DLFEAT offers it */
};

struct subsystem {
    struct sim *sim;
    char nqn[NQN_FIELD_SIZE];
    char model[MODEL_LENGTH + 1], firmware[FIRMWARE_LENGTH + 1];
    struct copy_quirks copy_quirks;
    bool reachability, all_fast, write_zeroes, lba_status, reports_ana, reservations;
    uint32_t copy_formats; /* a bit for each */
    int write_cache, deallocation;
    bool short_lba_status;
    double retry_delay; /* CRDT1, in seconds */
    uint32_t highest_nsid;
    uint64_t discovers; /* a bit for each subsystem that it lists, if it is a discovery subsystem */

    struct namespace **namespaces; /* by ascending NSID */
    size_t namespace_count;
    struct port *ports;
    size_t port_count;
    uint16_t last_controller_id;
    struct gauge in_flight;
};

struct model {
    uint64_t link_speed, copy_speed;
    double link_latency, device_latency;
};

enum direction {
    INBOUND,
    OUTBOUND,
    DIRECTION_COUNT
};

struct request;

struct sim {
    struct ev_loop *loop;
    struct schedule schedule;
    bool is_dry_run; /* open no file */
    char *directory; /* of the topology file */
    char address[64];
    struct sockaddr_storage socket_address;
    struct subsystem *subsystems;
    size_t subsystem_count;
    uint64_t last_generation, discovery_generation;

    struct model model;
    double link_busy_until[DIRECTION_COUNT], copier_busy_until;

    ev_prepare before_sleep;
    LIST_HEAD(, connection) unsent, closed;
    ev_idle copier;
    TAILQ_HEAD(, request) copying, held;
    TAILQ_HEAD(, fault) faults;
    uint32_t last_fault_id;
    struct gauge in_flight;
};

/* Some of the ports: those of one subsystem, or of all if it is NULL. */
struct scope {
    struct subsystem *subsystem;
    uint32_t ports;
};

bool scope_holds(const struct scope *scope, const struct port *port);
/* The port in `scope` that follows `port`, or with NULL the first. */
struct port *scope_next(struct sim *sim, const struct scope *scope, struct port *port);

#define for_each_port(port, sim, scope) \
    for (struct port * (port) = NULL; ((port) = scope_next((sim), (scope), (port)));)

static inline uint32_t format_stride(const struct format *format)
{
    return format->block_size + format->metadata_size;
}

static inline uint64_t namespace_blocks(const struct namespace_settings *settings)
{
    return settings->size / settings->format.block_size;
}

static inline uint64_t namespace_file_size(const struct namespace_settings *settings)
{
    return namespace_blocks(settings) * format_stride(&settings->format);
}

bool format_equal(const struct format *a, const struct format *b);

/* `file` is NULL for memory, or relative to the topology file. */
int namespace_create(struct subsystem *subsystem, const struct namespace_settings *settings,
                     const char *file, struct namespace **out, struct error *error);
/* Fills in 16 bytes, of which an EUI-64 takes the first 8. */
void namespace_id(const struct subsystem *subsystem, const struct namespace *ns, enum id_type type,
                  uint8_t *out);
uint64_t subsystem_serial(const struct subsystem *subsystem);

struct namespace *subsystem_find(const struct subsystem *subsystem, uint32_t nsid);
void subsystem_insert(struct subsystem *subsystem, struct namespace *ns);
/* Frees the namespace. */
void subsystem_remove(struct subsystem *subsystem, struct namespace *ns);
void subsystem_free(struct subsystem *subsystem);

/* Stores a copy, in the place of any with the same ID. */
void associations_put(struct associations *list, const struct association *association);
struct association *associations_find(const struct associations *list, uint32_t id);
void associations_remove(struct associations *list, struct association *association);
void associations_assign(struct associations *list, const struct associations *from);
void associations_clear(struct associations *list);

enum reach {
    REACH_NONE,
    REACH_SLOW,
    REACH_FAST
};

enum reach port_reach(const struct port *port, const struct namespace *a,
                      const struct namespace *b);
