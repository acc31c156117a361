#include "discovery.h"

#include "reachd/nvme/tcp_pdu.h"

#include <stdio.h>
#include <string.h>

#define ENTRY_SIZE 1024
#define TRANSPORT_TCP 3
#define FAMILY_IPV4 1
#define FAMILY_IPV6 2
#define TYPE_REFERRAL 1
#define TYPE_SUBSYSTEM 2
#define SECURE_CHANNEL_REQUIRED 1
#define SECURITY_TLS_1_3 2

static void put_padded(uint8_t *at, size_t size, const char *text, size_t length)
{
    memset(at, ' ', size);
    memcpy(at, text, length);
}

static void render_entry(const struct port *port, uint8_t *entry)
{
    const struct subsystem *subsystem = port->subsystem;
    const char *address = subsystem->sim->address;
    const char *nqn = subsystem->discovers ? DISCOVERY_NQN : subsystem->nqn;
    bool is_ipv6 = address[0] == '[', needs_tls = port->behaviour.security.tls_key.length;
    char service[8];

    snprintf(service, sizeof(service), "%u", port->number);
    entry[0] = TRANSPORT_TCP;
    entry[1] = is_ipv6 ? FAMILY_IPV6 : FAMILY_IPV4;
    entry[2] = subsystem->discovers ? TYPE_REFERRAL : TYPE_SUBSYSTEM;
    entry[3] = needs_tls ? SECURE_CHANNEL_REQUIRED : 0;                               /* TREQ */
    field_put(entry + 4, 2, (uint64_t)(port - subsystem->ports));                     /* PORTID */
    field_put(entry + 6, 2, TCP_ANY_CONTROLLER);                                      /* CNTLID */
    field_put(entry + 8, 2, 32);                                                      /* ASQSZ */
    put_padded(entry + 32, 32, service, strlen(service));                             /* TRSVCID */
    memcpy(entry + 256, nqn, strlen(nqn) + 1);                                        /* SUBNQN */
    put_padded(entry + 512, 256, address + is_ipv6, strcspn(address + is_ipv6, "]")); /* TRADDR */
    entry[768] = needs_tls ? SECURITY_TLS_1_3 : 0;                                    /* SECTYPE */
}

void discovery_render(const struct subsystem *subsystem, struct page *page)
{
    struct sim *sim = subsystem->sim;
    const struct scope everywhere = {.ports = UINT32_MAX};

    page_extend(page, ENTRY_SIZE);
    for_each_port(port, sim, &everywhere) {
        if (port->behaviour.listed &&
            subsystem->discovers >> (port->subsystem - sim->subsystems) & 1)
            render_entry(port, page_extend(page, ENTRY_SIZE));
    }
    field_put(page->bytes, 8, sim->discovery_generation);
    field_put(page->bytes + 8, 8, page->size / ENTRY_SIZE - 1);
}

void discovery_announce(struct sim *sim)
{
    const struct scope everywhere = {.ports = UINT32_MAX};

    sim->discovery_generation++;
    for_each_port(port, sim, &everywhere)
        port_announce_discovery(port);
}
