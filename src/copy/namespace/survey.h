/* Finds out who has registered with a namespace, and who we are to it through each port. */
#pragma once

#include "reachd/nvme/reservation.h"
#include "reachd/topology/topology.h"

/* One controller that a port's commands may go through. */
struct survey_path {
    uint64_t port_id;
    size_t index; /* among the port's controllers */
    struct host_identity host;
};

struct survey;

/* Runs on the loop, never from inside a call. `status` is as in struct request. */
typedef void survey_step(struct survey *survey, int status);

struct survey {
    struct nvme_namespace *ns;
    struct reservation_report report;
    struct survey_path *paths; /* those of the best port first */
    size_t path_count;

    /* The rest is private. */
    struct loop *loop;
    bool wants_hosts, extended;
    uint8_t *buffer;
    size_t size, next_path;
    survey_step *next;
    struct request request;
    struct deferred not_sent;
    uint8_t keys[RESERVATION_KEYS_SIZE] __attribute__((aligned(8)));
};

/* Unless `wants_hosts`, a survey has `paths` only if it finds a reservation. */
void survey_init(struct survey *survey, struct loop *loop, struct nvme_namespace *ns,
                 bool wants_hosts);
void survey_finish(struct survey *survey);

/* Fills in `report` and `paths`. It may be done again. */
void survey_read(struct survey *survey, survey_step *next);

/* Sends a command whose data is `keys`. */
void survey_send(struct survey *survey, uint64_t port_id, struct nvme_command command,
                 survey_step *next);

/* The first path of the best port all of whose paths have one host ID, `host` unless it is NULL. */
const struct survey_path *survey_find_port(const struct survey *survey,
                                           const struct host_identity *host);
