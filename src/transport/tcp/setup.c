#include "setup.h"

#include "receiver.h"

#include "reachd/nvme/status.h"

#include <errno.h>
#include <libnvme.h>
#include <string.h>

#define COMMAND_SPECIFIC(code) (NVME_SCT_CMD_SPECIFIC << 8 | (code))
#define CQT_OFFSET 386
#define KAS_SECONDS 0.1
/* A KAS can be hours, and a job cannot end while its writes are held. */
#define MAX_EXPIRY_SECONDS 120.0
#define SQE_SHIFT 6
#define CQE_SHIFT 4
/* A larger capsule gains nothing, and could hold other commands back. */
#define MAX_CAPSULE_DATA MIB

#define NEEDS_AUTHENTICATION \
    "the target requires authentication (DH-HMAC-CHAP): set dhchap-secret in the targets file"

struct nvme_command tcp_connect_command(uint16_t queue_id, uint32_t depth, double keep_alive)
{
    /*
     * A queue of N entries holds N - 1 commands, and its size is given as N - 1. On an I/O queue,
     * doing without flow control saves a response for each read.
     */
    return (struct nvme_command){
        .opcode = TCP_FABRICS_OPCODE,
        .nsid = nvme_fabrics_type_connect,
        .cdw10 = (uint32_t)queue_id << 16,
        .cdw11 = depth | (queue_id ? TCP_CONNECT_NO_FLOW_CONTROL << 16 : 0),
        .cdw12 = queue_id ? 0 : (uint32_t)(keep_alive * 1000),
    };
}

void tcp_connect_data(struct nvmf_connect_data *data, const struct tcp_host *host, const char *nqn,
                      uint16_t controller_id)
{
    *data = (struct nvmf_connect_data){.cntlid = htole16(controller_id)};
    memcpy(data->hostid, host->id, sizeof(data->hostid));
    memcpy(data->hostnqn, host->nqn, strlen(host->nqn));
    memcpy(data->subsysnqn, nqn, strlen(nqn));
}

int tcp_refused(struct error *error, const char *what, int status)
{
    if (status_value(status) == COMMAND_SPECIFIC(NVME_SC_AUTH_REQUIRED))
        return error_set(error, ENOTSUP, "the target requires authentication before %s", what);
    return error_set(error, EIO, "the target refused %s: %s", what, status_describe(status).text);
}

static bool blames_connect_data(const struct request *request, size_t offset)
{
    return status_value(request->status) == COMMAND_SPECIFIC(NVME_SC_CONNECT_INVALID_PARAM) &&
           (request->result & (TCP_CONNECT_FAULT_IN_DATA | UINT16_MAX)) ==
               (TCP_CONNECT_FAULT_IN_DATA | offset);
}

static int check_protection(const struct request *request, const struct tcp_settings *settings,
                            struct error *error)
{
    bool is_asked = request->result & TCP_CONNECT_NEEDS_AUTHENTICATION;
    bool is_admin = request->command.cdw10 >> 16 == TCP_ADMIN_QUEUE;

    if (request->result & TCP_CONNECT_NEEDS_SECURE_CHANNEL && !settings->tls_key.secret.length)
        return error_set(error, ENOTSUP, TCP_NEEDS_TLS);
    if (is_asked && !settings->host_secret.length)
        return error_set(error, ENOTSUP, NEEDS_AUTHENTICATION);
    /*
     * Linux's target does not ask on a discovery controller.
     * Its newer versions do not ask on I/O queues either.
     */
    if (!is_asked && is_admin && settings->controller_secret.length && !settings->url.discovery)
        return error_set(
            error, EKEYREJECTED,
            "the target does not authenticate %s, so it cannot prove that it has the "
            "dhchap-ctrl-secret%s",
            settings->host.nqn,
            settings->tls_key.secret.length
                ? "; some targets leave that proof to TLS, and need the setting removed"
                : "");
    return 0;
}

int tcp_connect_check(const struct request *request, const struct tcp_settings *settings,
                      struct error *error)
{
    if (blames_connect_data(request, offsetof(struct nvmf_connect_data, subsysnqn)))
        return error_set(error, ENOENT,
                         "the target has no subsystem %s; `nvme discover` lists those it has",
                         settings->url.nqn);
    if (blames_connect_data(request, offsetof(struct nvmf_connect_data, hostnqn)) ||
        status_value(request->status) == COMMAND_SPECIFIC(NVME_SC_CONNECT_INVALID_HOST))
        return error_set(error, EACCES,
                         "the target does not allow this host: add %s to the subsystem's hosts",
                         settings->host.nqn);
    /* Fabrics commands give their own meanings to the command-specific codes. */
    if (status_type(request->status) == NVME_SCT_CMD_SPECIFIC &&
        status_code(request->status) != NVME_SC_AUTH_REQUIRED)
        return error_set(error, EIO, "the target refused Connect: %s (status %03Xh)",
                         nvme_status_to_string(status_value(request->status), true),
                         status_value(request->status));
    if (request->status)
        return tcp_refused(error, "Connect", request->status);
    return check_protection(request, settings, error);
}

struct nvme_command tcp_property_get(uint32_t offset)
{
    return (struct nvme_command){.opcode = TCP_FABRICS_OPCODE,
                                 .nsid = nvme_fabrics_type_property_get,
                                 .cdw10 = offset == NVME_REG_CAP, /* 8 bytes wide */
                                 .cdw11 = offset};
}

struct nvme_command tcp_property_set(uint32_t offset, uint32_t value)
{
    return (struct nvme_command){.opcode = TCP_FABRICS_OPCODE,
                                 .nsid = nvme_fabrics_type_property_set,
                                 .cdw11 = offset,
                                 .cdw12 = value};
}

uint32_t tcp_enabling_configuration(uint64_t capabilities)
{
    uint32_t command_sets =
        NVME_CAP_CSS(capabilities) & NVME_CAP_CSS_CSI ? NVME_CC_CSS_CSI : NVME_CC_CSS_NVM;

    return 1U << NVME_CC_EN_SHIFT | command_sets << NVME_CC_CSS_SHIFT |
           (uint32_t)NVME_CAP_MPSMIN(capabilities) << NVME_CC_MPS_SHIFT |
           SQE_SHIFT << NVME_CC_IOSQES_SHIFT | CQE_SHIFT << NVME_CC_IOCQES_SHIFT;
}

static int check_controller(const struct nvme_id_ctrl *identify, uint64_t capabilities,
                            const struct tcp_url *url, struct error *error)
{
    /* Before NVMe 1.4 a controller did not state its type. */
    if (url->discovery && identify->cntrltype &&
        identify->cntrltype != NVME_CTRL_CNTRLTYPE_DISCOVERY)
        return error_set(error, ENOTSUP, "that is not a discovery controller");
    if (url->discovery)
        return 0;
    if (identify->cntrltype == NVME_CTRL_CNTRLTYPE_DISCOVERY)
        return error_set(error, ENOTSUP,
                         "that is a discovery controller, which has no namespaces; `nvme discover` "
                         "lists the NQNs of its subsystems");
    if (identify->cntrltype == NVME_CTRL_CNTRLTYPE_ADMIN)
        return error_set(error, ENOTSUP, "that is an administrative controller, without I/O");
    if (strncmp(identify->subnqn, url->nqn, sizeof(identify->subnqn)) != 0)
        return error_set(error, EPROTO, "the controller belongs to another subsystem, %.*s",
                         TCP_MAX_NQN_LENGTH, identify->subnqn);
    if (!identify->kas)
        return error_set(error, EPROTO, "the controller has no keep-alive, which NVMe/TCP needs");
    if (!NVME_CAP_MQES(capabilities))
        return error_set(error, EPROTO, "the controller's queues have room for no command");
    return 0;
}

/* NVMe/TCP has no place for an ICDOFF; a controller that states one gets its data by R2T. */
static uint32_t capsule_data(const struct nvme_id_ctrl *identify)
{
    uint64_t capsule = (uint64_t)le32toh(identify->ioccsz) * 16;

    if (identify->icdoff || capsule < sizeof(struct tcp_sqe))
        return 0;
    return (uint32_t)MIN(capsule - sizeof(struct tcp_sqe), MAX_CAPSULE_DATA);
}

/* The controller rounds the timeout up to its KAS, and may check only once a period. */
static double keep_alive_expiry(const struct nvme_id_ctrl *identify, double keep_alive)
{
    bool counts_any_traffic = le32toh(identify->ctratt) & NVME_CTRL_CTRATT_TBKAS;
    uint64_t units =
        align_up((uint64_t)(keep_alive / KAS_SECONDS + 0.5), MAX(le16toh(identify->kas), 1U));

    return MIN((counts_any_traffic ? 3 : 2) * (double)units * KAS_SECONDS, MAX_EXPIRY_SECONDS);
}

int tcp_controller_parse(struct tcp_controller *controller, const struct nvme_id_ctrl *identify,
                         uint64_t capabilities, const struct tcp_url *url, double keep_alive,
                         struct error *error)
{
    uint32_t depth = MIN((uint32_t)NVME_CAP_MQES(capabilities), TCP_MAX_DEPTH);
    uint16_t max_commands = le16toh(identify->maxcmd);
    uint16_t quiesce_ms;
    int result = check_controller(identify, capabilities, url, error);

    if (result < 0)
        return result;
    /* Targets also hold a queue's entries, one more than its commands, against MAXCMD. */
    if (max_commands)
        depth = MIN(depth, MAX(max_commands - 1U, 1U));
    memcpy(&quiesce_ms, (const uint8_t *)identify + CQT_OFFSET, sizeof(quiesce_ms));
    *controller = (struct tcp_controller){
        .io_depth = depth,
        .capsule_data = capsule_data(identify),
        .aer_count = MIN(identify->aerl + 1U, TCP_MAX_AERS),
        .keep_alive_expiry = keep_alive_expiry(identify, keep_alive),
        .quiesce = le16toh(quiesce_ms) / 1000.0,
    };
    return 0;
}
