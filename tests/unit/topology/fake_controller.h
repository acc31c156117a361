/* A topology with no transports, and controllers behind links that a test works by hand. */
#pragma once

#include "log_builder.h"
#include "reachd/topology/topology.h"
#include "unit.h"

#define FAKE_NSIDS 2100
#define FAKE_NQN "nqn.2026-01.io.reachd:fake"

#define NOTICE_OF_NAMESPACES 0x00040002
#define NOTICE_OF_ANA 0x000c0302
#define NOTICE_OF_GROUPS 0x001a0702
#define NOTICE_OF_ASSOCIATIONS 0x001b0802

struct fake_namespace {
    uint64_t blocks; /* 0 if the NSID is inactive */
    uint16_t uuid;   /* its last two bytes; 0 for none */
    uint8_t block_shift, command_set;
    bool in_changed_list;
    struct link_namespace node; /* under the kernel; none without a channel */
};

struct fake {
    struct link link;
    struct channel admin, io;
    uint8_t identify[4096];
    struct fake_namespace namespaces[FAKE_NSIDS];
    struct built_log groups, associations, ana;
    bool index_offsets;
    uint32_t notices;
    uint8_t behavior[512];

    bool hung;
    /* Sees each command first. A status other than 0 fails it. */
    int (*intercept)(struct fake *fake, const struct nvme_command *command);
    void (*drain)(struct fake *fake);
    int strikes; /* for `intercept` */
    size_t commands, namespace_identifies, log_reads[256], unmasking_reads[256], indexed_reads;

    TAILQ_HEAD(, request) requests;
    struct deferred answer;
};

struct world {
    struct loop *loop;
    struct topology *topology;
    struct topology_subscription subscription;
    struct fake *fakes[4];
    size_t fake_count;
    bool scanned, closed;
    size_t announcements;
    char heard[8192]; /* the latest messages, a line each */
};

extern struct world world;

int world_open(void **state);
int world_close(void **state);
#define world_test(test) cmocka_unit_test_setup_teardown(test, world_open, world_close)
#define world_test_with(test, options) \
    cmocka_unit_test_prestate_setup_teardown(test, world_open, world_close, options)

/* Runs the loop until only timers, or controllers that hang, are left. */
void world_settle(void);
void world_step(void);
#define world_run_until(condition)                                         \
    for (double limit_ = monotonic_now() + 60; !(condition); world_step()) \
    assert_true(monotonic_now() < limit_)

/* NULL if the name does not resolve. */
struct nvme_namespace *world_find(const char *name);
size_t world_namespace_count(void);

/* Down, with NSIDs 1 and 2 in groups 1 and 2, which association 1 joins as fast. */
struct fake *fake_add(const char *transport, const char *name);
/* The same, up and read. */
struct fake *fake_start(const char *transport, const char *name);
void fake_put_namespace(struct fake *fake, uint32_t nsid, uint16_t uuid);
void fake_join(struct fake *fake, uint8_t characteristic);
/* Delivers the event. fake_tell() then lets the topology settle. */
void fake_send(struct fake *fake, enum link_event event, uint32_t notice);
void fake_tell(struct fake *fake, enum link_event event, uint32_t notice);
const struct controller *fake_controller(const struct fake *fake);
