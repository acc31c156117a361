/* Identify. Each field is written at its byte offset, with the specification's name beside it. */
#include "commands.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum structure {
    CNS_NAMESPACE = 0x00,
    CNS_CONTROLLER = 0x01,
    CNS_ACTIVE_LIST = 0x02,
    CNS_DESCRIPTORS = 0x03,
    CNS_SET_NAMESPACE = 0x05,
    CNS_SET_CONTROLLER = 0x06,
    CNS_SET_ACTIVE_LIST = 0x07,
    CNS_INDEPENDENT_NAMESPACE = 0x08,
    CNS_COMMAND_SETS = 0x1c,
};

#define ANY_SET (-1)
#define DESCRIPTOR_COMMAND_SET 4
#define ZONE_BLOCKS 2048
#define LEAST_NAMESPACE_LIMIT 256

static void put_text(uint8_t *at, size_t size, const char *text)
{
    memset(at, ' ', size);
    memcpy(at, text, strnlen(text, size));
}

static uint32_t optional_commands(const struct subsystem *subsystem)
{
    uint32_t bits = BIT(0) /* Compare */ | (subsystem->write_zeroes ? BIT(3) : 0);

    if (subsystem->reservations)
        bits |= BIT(5);
    if (subsystem->copy_formats)
        bits |= BIT(8) | BIT(9) /* single atomicity */ | (subsystem->all_fast ? BIT(10) : 0);
    return bits;
}

static void describe_ana(const struct subsystem *subsystem, uint8_t *id)
{
    id[76] |= BIT(3);                   /* CMIC */
    id[342] = 10;                       /* ANATT */
    id[343] = 0x5f;                     /* ANACAP: every state; groups do not change */
    field_put(id + 344, 4, ANA_GROUPS); /* ANAGRPMAX */
    field_put(id + 348, 4, ANA_GROUPS); /* NANAGRPID */
    field_put(id + 540, 4, MAX(subsystem->namespace_count, LEAST_NAMESPACE_LIMIT)); /* MNAN */
}

static void describe_controller(const struct controller *controller, uint8_t *id)
{
    const struct port *port = controller->port;
    const struct subsystem *subsystem = port->subsystem;
    char serial[21];

    snprintf(serial, sizeof(serial), "%016" PRIx64, subsystem_serial(subsystem));
    put_text(id + 4, 20, serial);
    put_text(id + 24, MODEL_LENGTH, subsystem->model);
    put_text(id + 64, FIRMWARE_LENGTH, subsystem->firmware);
    id[76] = BIT(0) | BIT(1);                           /* CMIC: several ports and controllers */
    id[77] = (uint8_t)(__builtin_ctz(port->mdts) - 12); /* MDTS */
    field_put(id + 78, 2, controller->id);
    field_put(id + 80, 4, SPEC_VERSION);
    /* OAES, where bit 17 stands for both reachability notices. */
    field_put(id + 92, 4, subsystem_notice_bits(subsystem) & ~BIT(18));
    field_put(id + 96, 4, BIT(0) | BIT(6)); /* CTRATT: long host IDs; traffic keeps it alive */
    id[111] = subsystem->discovers ? 2 : 1; /* CNTRLTYPE: discovery or I/O */
    id[134] = subsystem->reachability;      /* CRCAP */
    field_put(id + 256, 2, subsystem->lba_status ? BIT(9) : 0); /* OACS */
    for (size_t i = 0; i < 3; i++) /* CRDT1 to CRDT3, in tenths of a second */
        field_put(id + 128 + 2 * i, 2, (i + 1) * (uint64_t)(subsystem->retry_delay * 10 + 0.5));
    id[258] = 3;                                          /* ACL */
    id[259] = MAX_EVENT_REQUESTS - 1;                     /* AERL */
    id[260] = BIT(0) | BIT(1);                            /* FRMW: one read-only slot */
    id[261] = BIT(1) | BIT(2);                            /* LPA: effects; offsets */
    field_put(id + 320, 2, 1);                            /* KAS */
    id[512] = 0x66;                                       /* SQES */
    id[513] = 0x44;                                       /* CQES */
    field_put(id + 514, 2, port->queue_size);             /* MAXCMD */
    field_put(id + 516, 4, subsystem->highest_nsid);      /* NN */
    field_put(id + 520, 2, optional_commands(subsystem)); /* ONCS */
    id[525] = 6 | (subsystem->write_cache != CACHE_NONE); /* VWC: Flush takes all NSIDs */
    field_put(id + 534, 2, subsystem->copy_formats);      /* CDFS */
    field_put(id + 536, 4, BIT(0) | BIT(20) | BIT(21));   /* SGLS */
    memcpy(id + 768, subsystem->nqn, NQN_FIELD_SIZE);
    field_put(id + 1792, 4, (sizeof(struct tcp_sqe) + port->in_capsule) / 16); /* IOCCSZ */
    field_put(id + 1796, 4, 1);                                                /* IORCSZ */
    id[1803] = 1;                                                              /* MSDBD */
    if (subsystem->reports_ana)
        describe_ana(subsystem, id);
}

static size_t id_size(enum id_type type)
{
    return type == ID_EUI64 ? 8 : 16;
}

static bool put_id(const struct subsystem *subsystem, const struct namespace *ns, enum id_type type,
                   uint8_t *at)
{
    uint8_t bytes[16];

    if (!(ns->settings.ids & BIT(type)))
        return false;
    namespace_id(subsystem, ns, type, bytes);
    memcpy(at, bytes, id_size(type));
    return true;
}

static int describe_namespace(const struct subsystem *subsystem, const struct namespace *ns,
                              uint8_t *id)
{
    const struct namespace_settings *settings = &ns->settings;
    const struct format *format = &settings->format;
    bool offers_deallocation =
        subsystem->write_zeroes && subsystem->deallocation != DEALLOCATION_NOT_OFFERED;

    if (settings->command_set != SET_NVM && settings->command_set != SET_ZONED)
        return INVALID_COMMAND_SET;
    for (size_t at = 0; at <= 16; at += 8)
        field_put(id + at, 8, namespace_blocks(settings)); /* NSZE, NCAP, NUSE */
    id[26] = format->metadata_size ? BIT(4) : 0;           /* FLBAS: metadata follows its block */
    id[27] = format->metadata_size != 0;                   /* MC */
    id[28] = format->metadata_size >= 8 ? 0x17 : 0;        /* DPC: every type, in the last bytes */
    id[29] = (uint8_t)format->protection;                  /* DPS */
    id[30] = 1;                                            /* NMIC: shared */
    id[31] = subsystem->reservations ? 0xff : 0;           /* RESCAP: every type, and persistence */
    id[33] = 1 | (offers_deallocation ? BIT(3) : 0);       /* DLFEAT: holes read as zeroes */
    if (settings->write_unit) {
        id[24] = BIT(4);                                                              /* NSFEAT */
        field_put(id + 64, 2, howmany(settings->write_unit, format->block_size) - 1); /* NPWG */
        field_put(id + 66, 2, howmany(settings->write_unit, format->block_size) - 1); /* NPWA */
        field_put(id + 72, 2, howmany(settings->optimal_write, format->block_size) - 1); /* NOWS */
    }
    if (subsystem->copy_formats) {
        field_put(id + 74, 2, settings->mssrl);
        field_put(id + 76, 4, settings->mcl);
        id[80] = (uint8_t)settings->msrc;
    }
    field_put(id + 92, 4, subsystem->reports_ana ? settings->ana_group : 0);
    id[99] = settings->read_only; /* NSATTR */
    put_id(subsystem, ns, ID_NGUID, id + 104);
    put_id(subsystem, ns, ID_EUI64, id + 120);
    field_put(id + 128, 2, format->metadata_size); /* LBAF0 */
    id[130] = (uint8_t)__builtin_ctz(format->block_size);
    return SUCCESS;
}

static void describe_independently(const struct subsystem *subsystem,
                                   const struct namespace_settings *settings, uint8_t *id)
{
    id[1] = 1; /* NMIC */
    field_put(id + 4, 4, subsystem->reports_ana ? settings->ana_group : 0);
    id[8] = settings->read_only; /* NSATTR */
    id[14] = 1;                  /* NSTAT: ready */
    field_put(id + 20, 4, subsystem->reachability ? settings->group : 0);
}

static int describe_for_set(const struct namespace_settings *settings, int set, uint8_t *id)
{
    if (set == SET_NVM &&
        (settings->command_set == SET_NVM || settings->command_set == SET_ZONED)) {
        field_put(id + 292, 4, MAX(4 * KIB / settings->format.block_size, 1)); /* TLBAAG */
        return SUCCESS;
    }
    if (set == SET_ZONED) {
        field_put(id + 4, 8, UINT64_MAX);     /* MAR and MOR: no limit */
        field_put(id + 2816, 8, ZONE_BLOCKS); /* ZSZE */
    }
    return set == settings->command_set ? SUCCESS : INVALID_FIELD;
}

static void list_descriptors(const struct port *port, const struct namespace *ns, uint8_t *at)
{
    for (enum id_type type = 0; type < ID_COUNT; type++) {
        if (!put_id(port->subsystem, ns, type, at + 4))
            continue;
        at[0] = (uint8_t)(type + 1);
        at[1] = (uint8_t)id_size(type);
        at += 4 + id_size(type);
    }
    at[0] = DESCRIPTOR_COMMAND_SET;
    at[1] = 1;
    at[4] = (uint8_t)ns->settings.command_set;
    if (port->behaviour.bad_descriptor) {
        at[5] = ID_NGUID + 1;
        at[6] = 8; /* half of an NGUID's length */
    }
}

static int list_active(const struct request *request, int set)
{
    const struct subsystem *subsystem = request_port(request)->subsystem;
    size_t size = 0;

    if (request->nsid >= ALL_NAMESPACES - 1)
        return INVALID_NAMESPACE;
    for (size_t i = 0; i < subsystem->namespace_count && size < IDENTIFY_SIZE; i++) {
        const struct namespace *ns = subsystem->namespaces[i];

        if (ns->settings.nsid > request->nsid && controller_sees(request_controller(request), ns) &&
            (set == ANY_SET || set == ns->settings.command_set)) {
            field_put(request->data + size, 4, ns->settings.nsid);
            size += 4;
        }
    }
    return SUCCESS;
}

static int identify_namespace(const struct request *request, enum structure structure, int set)
{
    const struct subsystem *subsystem = request_port(request)->subsystem;
    struct namespace *ns;
    int status = controller_namespace(request_controller(request), request->nsid, &ns);

    if (status == INVALID_FIELD && structure != CNS_DESCRIPTORS)
        return SUCCESS; /* an inactive namespace is all zeroes */
    if (status != SUCCESS)
        return status;
    if (structure == CNS_NAMESPACE)
        return describe_namespace(subsystem, ns, request->data);
    if (structure == CNS_SET_NAMESPACE)
        return describe_for_set(&ns->settings, set, request->data);
    if (structure == CNS_DESCRIPTORS)
        list_descriptors(request_port(request), ns, request->data);
    else
        describe_independently(subsystem, &ns->settings, request->data);
    return SUCCESS;
}

int run_identify(struct request *request)
{
    enum structure structure = (enum structure)(request->dword[10] & 0xff);
    int set = (int)(request->dword[11] >> 24);
    int status = request_reply(request, IDENTIFY_SIZE);

    if (status != SUCCESS)
        return status;
    switch (structure) {
    case CNS_CONTROLLER:
        describe_controller(request_controller(request), request->data);
        return SUCCESS;
    case CNS_SET_CONTROLLER:
        /* AOCS: Get LBA Status reports allocation. */
        request->data[18] = set == SET_NVM && request_port(request)->subsystem->lba_status;
        return set < SET_COUNT ? SUCCESS : INVALID_FIELD;
    case CNS_COMMAND_SETS:
        request->data[0] = BIT(SET_COUNT) - 1;
        return SUCCESS;
    case CNS_ACTIVE_LIST:
        return list_active(request, ANY_SET);
    case CNS_SET_ACTIVE_LIST:
        return list_active(request, set);
    case CNS_NAMESPACE:
    case CNS_DESCRIPTORS:
    case CNS_SET_NAMESPACE:
    case CNS_INDEPENDENT_NAMESPACE:
        return identify_namespace(request, structure, set);
    }
    return INVALID_FIELD;
}
