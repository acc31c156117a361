#include "reachd/nvme/discovery.h"

#include "reachd/base/util.h"

#include <arpa/inet.h>
#include <endian.h>
#include <nvme/types.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_PORT 4420
#define DISCOVERY_PORT 8009

struct discovery_header discovery_header_parse(const void *bytes)
{
    struct nvmf_discovery_log log;

    memcpy(&log, bytes, sizeof(log));
    return (struct discovery_header){le64toh(log.genctr), le64toh(log.numrec), le16toh(log.recfmt)};
}

/* Targets pad these fields with spaces or with zeroes. False if the text does not fit `out`. */
static bool read_text(const char *field, size_t field_size, char *out, size_t size)
{
    size_t length = strnlen(field, field_size);

    while (length && field[length - 1] == ' ')
        length--;
    if (length >= size)
        return false;
    memcpy(out, field, length);
    out[length] = '\0';
    for (size_t i = 0; i < length; i++) {
        if ((unsigned char)out[i] < ' ' || out[i] == 0x7f)
            return false;
    }
    return true;
}

static bool read_address(const struct nvmf_disc_log_entry *entry, struct portal *portal)
{
    int family = entry->adrfam == NVMF_ADDR_FAMILY_IP6 ? AF_INET6 : AF_INET;
    struct in6_addr address = {0};

    if (!read_text(entry->traddr, sizeof(entry->traddr), portal->address, sizeof(portal->address)))
        return false;
    /* A scope names one of the target's interfaces, which means nothing on this host. */
    *strchrnul(portal->address, '%') = '\0';
    if (inet_pton(family, portal->address, &address) != 1)
        return false;
    inet_ntop(family, &address, portal->address, sizeof(portal->address));
    if (IN6_IS_ADDR_UNSPECIFIED(&address))
        portal->address[0] = '\0';
    return true;
}

static bool read_port(const struct nvmf_disc_log_entry *entry, struct portal *portal)
{
    char text[8];

    if (!read_text(entry->trsvcid, sizeof(entry->trsvcid), text, sizeof(text)) ||
        text[strspn(text, "0123456789")])
        return false;

    unsigned long port = strtoul(text, NULL, 10);

    if (!text[0])
        port = portal->kind == PORTAL_SUBSYSTEM ? DEFAULT_PORT : DISCOVERY_PORT;
    portal->port = (uint16_t)port;
    return port && port <= UINT16_MAX;
}

static bool read_nqn(const struct nvmf_disc_log_entry *entry, struct portal *portal)
{
    return portal->kind == PORTAL_REFERRAL ||
           (read_text(entry->subnqn, sizeof(entry->subnqn), portal->nqn, sizeof(portal->nqn)) &&
            portal->nqn[0] && strcmp(portal->nqn, NVME_DISC_SUBSYS_NAME) != 0);
}

static enum portal_kind kind_of(const struct nvmf_disc_log_entry *entry)
{
    bool is_duplicate = le16toh(entry->eflags) & NVMF_DISC_EFLAGS_DUPRETINFO;

    if (entry->trtype != NVMF_TRTYPE_TCP)
        return PORTAL_IGNORED;
    if (entry->subtype == NVME_NQN_NVME)
        return PORTAL_SUBSYSTEM;
    if (entry->subtype == NVME_NQN_DISC || (entry->subtype == NVME_NQN_CURR && !is_duplicate))
        return PORTAL_REFERRAL;
    return PORTAL_IGNORED;
}

struct portal discovery_entry_parse(const void *bytes)
{
    struct nvmf_disc_log_entry entry;

    memcpy(&entry, bytes, sizeof(entry));

    struct portal portal = {.kind = kind_of(&entry)};

    if (portal.kind == PORTAL_IGNORED ||
        (read_address(&entry, &portal) && read_port(&entry, &portal) && read_nqn(&entry, &portal)))
        return portal;
    return (struct portal){.kind = PORTAL_MALFORMED};
}
