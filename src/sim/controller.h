/* One host's association with a port: registers, features, change counts and notices. */
#pragma once

#include "reach_log.h"

#define MAX_EVENT_REQUESTS 4
#define MAX_CHANGED_NAMESPACES 1024
#define HOST_ID_SIZE 16
#define BEHAVIOR_COPY_FORMATS 4 /* the offset of CDFE in Host Behavior Support */

enum notice {
    NOTICE_NAMESPACES,
    NOTICE_ANA,
    NOTICE_GROUPS,
    NOTICE_ASSOCIATIONS,
    NOTICE_DISCOVERY,
    NOTICE_COUNT
};

/* All that a controller reset clears. */
struct controller_state {
    uint32_t event_configuration;
    uint8_t host_behavior[HOST_BEHAVIOR_SIZE];
    uint32_t pending, masked; /* a bit for each notice */
    struct request *event_requests[MAX_EVENT_REQUESTS];
    size_t event_request_count;
    uint32_t changed[MAX_CHANGED_NAMESPACES];
    size_t changed_count;
    bool changed_overflow;
    uint64_t ana_change_count;
    struct reach_log groups, associations;
};

struct controller {
    struct port *port;
    struct connection *admin;
    LIST_ENTRY(controller) entry;
    uint16_t id;
    uint8_t host_id[HOST_ID_SIZE];
    char host_nqn[NQN_FIELD_SIZE];
    uint32_t configuration; /* CC */
    uint32_t keep_alive_ms;
    ev_timer keep_alive;
    bool has_had_traffic;
    struct controller_state state;
};

/* NULL if no controller ID is free. */
struct controller *controller_create(struct connection *admin);
/* Called by its admin connection as that closes. */
void controller_destroy(struct controller *controller);
struct controller *controller_find(const struct port *port, uint16_t id);
struct connection *controller_queue(const struct controller *controller, uint16_t queue_id);
void controller_reset(struct controller *controller);
void controller_set_keep_alive(struct controller *controller, uint32_t milliseconds);

static inline bool controller_is_enabled(const struct controller *controller)
{
    return controller->configuration & 1;
}

/* Whether it is attached, and its command set enabled. */
bool controller_sees(const struct controller *controller, const struct namespace *ns);
/* Finds an active namespace: INVALID_NAMESPACE for an NSID out of range, else INVALID_FIELD. */
int controller_namespace(const struct controller *controller, uint32_t nsid,
                         struct namespace **out);

/* The bits of feature 0Bh that the subsystem's controllers implement. */
uint32_t subsystem_notice_bits(const struct subsystem *subsystem);
bool controller_wants(const struct controller *controller, enum notice notice);
/* The log has been read with RAE clear. */
void controller_clear_notice(struct controller *controller, uint8_t log);
/* Moves the change counts of both reachability logs. */
void controller_churn(struct controller *controller);

/*
 * Brings the logs of every controller up to date and sends the notices that are due. On `ports`,
 * the attributes or the attachment of `nsid` have changed too.
 */
void subsystem_announce(struct subsystem *subsystem, uint32_t nsid, uint32_t ports);
void port_announce_ana(struct port *port);
void port_announce_discovery(struct port *port);
/* Both reachability logs read differently, though the topology is the same. */
void port_announce_logs(struct port *port);
