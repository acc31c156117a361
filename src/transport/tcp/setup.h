/* The commands that bring a controller up, and what their answers mean. No I/O. */
#pragma once

#include "host.h"
#include "queue.h"

#include <nvme/types.h>

#define TCP_ADMIN_DEPTH 31
#define TCP_MAX_AERS 4

/* What the association needs to know of its controller. */
struct tcp_controller {
    uint32_t io_depth;
    uint32_t capsule_data; /* on an I/O queue */
    uint32_t aer_count;
    double keep_alive_expiry; /* the most seconds until it notices that the host is gone */
    double quiesce;           /* seconds from then until its commands have stopped (CQT) */
};

struct nvme_command tcp_connect_command(uint16_t queue_id, uint32_t depth, double keep_alive);
void tcp_connect_data(struct nvmf_connect_data *data, const struct tcp_host *host, const char *nqn,
                      uint16_t controller_id);
/* Explains a completed Connect that gave no usable queue, or less protection than is set. */
int tcp_connect_check(const struct request *request, const struct tcp_settings *settings,
                      struct error *error);

struct nvme_command tcp_property_get(uint32_t offset);
struct nvme_command tcp_property_set(uint32_t offset, uint32_t value);

/* The value of CC that enables a controller with this CAP. */
uint32_t tcp_enabling_configuration(uint64_t capabilities);

int tcp_controller_parse(struct tcp_controller *controller, const struct nvme_id_ctrl *identify,
                         uint64_t capabilities, const struct tcp_url *url, double keep_alive,
                         struct error *error);

/* Fails with "the target refused `what`: " and the status in words. */
int tcp_refused(struct error *error, const char *what, int status);
