#include "settings.h"

#include <arpa/inet.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_TRANSFER (32 * MIB)
#define LEAST_HIGHEST_NSID 1024 /* leaves room for namespaces that are added later */

static int load_namespaces(struct subsystem *subsystem, const struct config_node *node,
                           struct error *error)
{
    static const char *const keys[] = {NAMESPACE_KEYS, "count", NULL};
    struct reader reader = reader_open(node, keys, error);
    struct namespace_settings first;
    uint32_t count = 1;

    read_namespace(&reader, &first);
    read_u32(&reader, "count", 1, MAX_DESCRIPTORS, &count);
    if (count > 1 && reader_get(&reader, "file"))
        reader_fail(&reader, "file", "%u namespaces cannot share one file", count);
    if (count > ALL_NAMESPACES - first.nsid)
        reader_fail(&reader, "count", "the NSIDs would pass %u", ALL_NAMESPACES - 1);
    if (subsystem->namespace_count + count > MAX_DESCRIPTORS)
        reader_fail(&reader, "count", "a subsystem holds at most %d namespaces", MAX_DESCRIPTORS);
    for (uint32_t i = 0; reader.result == 0 && i < count; i++) {
        struct namespace_settings settings = first;
        struct namespace *ns;

        settings.nsid += i;
        settings.identity = (first.identity ?: first.nsid) + i;
        if (!reader_get(&reader, "group"))
            settings.group = settings.nsid;
        if (subsystem_find(subsystem, settings.nsid))
            reader_fail(&reader, "nsid", "there is already a namespace %u", settings.nsid);
        ns = read_backing(&reader, subsystem, &settings);
        if (ns)
            subsystem_insert(subsystem, ns);
        subsystem->highest_nsid = MAX(subsystem->highest_nsid, settings.nsid);
    }
    return reader.result;
}

static void read_attachments(struct reader *reader, struct port *port)
{
    const struct config_node *list = reader_get(reader, "namespaces");
    struct subsystem *subsystem = port->subsystem;

    for (size_t i = 0; !list && i < subsystem->namespace_count; i++)
        subsystem->namespaces[i]->ports |= port->bit;
    for (size_t i = 0; reader->result == 0 && i < config_length(list); i++) {
        const struct config_node *item = config_item(list, i);
        struct namespace *ns;
        uint32_t nsid = 0;

        reader->result = config_u32(item, 1, ALL_NAMESPACES - 1, &nsid, reader->error);
        ns = subsystem_find(subsystem, nsid);
        if (ns)
            ns->ports |= port->bit;
        else if (reader->result == 0)
            reader->result = config_fail(item, reader->error, "there is no namespace %u", nsid);
    }
}

static void read_transport(struct reader *reader, struct port *port)
{
    read_u32(reader, "port", 0, UINT16_MAX, &port->number);
    read_power_of_two(reader, "mdts", 8 * KIB, MAX_TRANSFER, &port->mdts);
    read_size(reader, "in_capsule", 0, MAX_TRANSFER, &port->in_capsule);
    read_size(reader, "max_h2c", 4 * KIB, MAX_TRANSFER, &port->max_h2c);
    read_size(reader, "max_c2h", 16, MAX_TRANSFER, &port->max_c2h);
    read_size(reader, "max_r2t", 16, MAX_TRANSFER, &port->max_r2t);
    read_boolean(reader, "c2h_success", &port->c2h_success);
    read_u32(reader, "queue_size", 2, 1024, &port->queue_size);
    read_u32(reader, "io_queues", 1, 128, &port->io_queues);
}

static int load_port(struct subsystem *subsystem, const struct config_node *node,
                     const struct associations *shared, struct error *error)
{
    static const char *const keys[] = {
        BEHAVIOUR_KEYS, "port",          "namespaces",      "associations",
        "ana",          "mdts",          "in_capsule",      "max_h2c",
        "max_c2h",      "c2h_success",   "max_r2t",         "queue_size",
        "io_queues",    "index_offsets", "formats_enabled", NULL};
    struct reader reader = reader_open(node, keys, error);
    struct port *port = &subsystem->ports[subsystem->port_count];

    *port = (struct port){.subsystem = subsystem,
                          .bit = BIT(subsystem->port_count++),
                          .behaviour = {.notices = true, .accept = true, .listed = true},
                          .mdts = MIB,
                          .in_capsule = 16 * KIB,
                          .max_h2c = MIB,
                          .max_c2h = MIB,
                          .max_r2t = MAX_TRANSFER,
                          .queue_size = 128,
                          .io_queues = 8,
                          .index_offsets = true,
                          .fd = -1};
    read_transport(&reader, port);
    read_behaviour(&reader, &port->behaviour);
    read_boolean(&reader, "index_offsets", &port->index_offsets);
    read_boolean(&reader, "formats_enabled", &port->formats_enabled);
    read_attachments(&reader, port);
    if (reader_get(&reader, "associations"))
        read_associations(&reader, &port->associations);
    else
        associations_assign(&port->associations, shared);
    subsystem->reports_ana |= reader_get(&reader, "ana") != NULL;
    for (size_t i = 0; i < ANA_GROUPS; i++)
        read_ana_state(&reader, "ana", &port->ana[i]);
    return reader.result;
}

static void read_ports(struct reader *reader, struct subsystem *subsystem)
{
    const struct config_node *list = reader_get(reader, "controllers");
    size_t count = config_length(list);
    struct associations shared = {0};

    if (count > MAX_PORTS || (list && !count))
        reader_fail(reader, "controllers", "a subsystem has 1 to %d controllers", MAX_PORTS);
    read_associations(reader, &shared);
    subsystem->ports = xcalloc(MAX_PORTS, sizeof(*subsystem->ports));
    for (size_t i = 0; reader->result == 0 && i < MAX(count, 1); i++)
        reader->result =
            load_port(subsystem, count ? config_item(list, i) : NULL, &shared, reader->error);
    associations_clear(&shared);
}

static void read_nqn(struct reader *reader, struct subsystem *subsystem)
{
    struct subsystem *all = subsystem->sim->subsystems;
    const char *nqn = NULL;

    read_text(reader, "nqn", &nqn);
    if (!nqn)
        snprintf(subsystem->nqn, sizeof(subsystem->nqn), "nqn.2026-01.io.reachd:sim%td",
                 subsystem - all);
    else if (strncmp(nqn, "nqn.", 4) != 0 || strlen(nqn) > NQN_MAX_LENGTH)
        reader_fail(reader, "nqn", "an NQN starts with \"nqn.\" and has at most %d bytes",
                    NQN_MAX_LENGTH);
    else
        snprintf(subsystem->nqn, sizeof(subsystem->nqn), "%s", nqn);
    for (const struct subsystem *other = all; other < subsystem; other++) {
        if (strcmp(other->nqn, subsystem->nqn) == 0)
            reader_fail(reader, "nqn", "there is already a subsystem %s", other->nqn);
    }
}

static void read_formats(struct reader *reader, const char *key, uint32_t *formats)
{
    const struct config_node *list = reader_get(reader, key);

    if (list)
        *formats = 0;
    for (size_t i = 0; reader->result == 0 && i < config_length(list); i++) {
        uint32_t format = 0;

        reader->result =
            config_u32(config_item(list, i), 0, COPY_FORMATS - 1, &format, reader->error);
        *formats |= BIT(format);
    }
}

/* A text of Identify Controller, which has room for `length` bytes. */
static void read_label(struct reader *reader, const char *key, const char *text, char *out,
                       size_t length)
{
    read_text(reader, key, &text);
    if (strlen(text) > length)
        reader_fail(reader, key, "%s has at most %zu bytes", key, length);
    snprintf(out, length + 1, "%s", text);
}

#define PRODUCT_KEYS                                                                  \
    "model", "firmware", "unlisted_formats", "first_range_only", "ignores_fast_only", \
        "deallocation", "short_lba_status", "retry_delay", "reservations"

/* What makes a subsystem an imitation of a certain product. */
static void read_product(struct reader *reader, struct subsystem *subsystem)
{
    static const char *const deallocations[] = {"works", "not-offered", "refused", NULL};
    struct copy_quirks *quirks = &subsystem->copy_quirks;

    read_label(reader, "model", "reachsim", subsystem->model, MODEL_LENGTH);
    read_label(reader, "firmware", REACHD_VERSION, subsystem->firmware, FIRMWARE_LENGTH);
    read_formats(reader, "unlisted_formats", &quirks->unlisted_formats);
    read_formats(reader, "first_range_only", &quirks->first_range_only);
    read_boolean(reader, "ignores_fast_only", &quirks->ignores_fast_only);
    read_choice(reader, "deallocation", deallocations, &subsystem->deallocation);
    read_boolean(reader, "short_lba_status", &subsystem->short_lba_status);
    read_boolean(reader, "reservations", &subsystem->reservations);
    read_delay(reader, "retry_delay", &subsystem->retry_delay);
    if (subsystem->retry_delay > 1800)
        reader_fail(reader, "retry_delay", "retry_delay must be at most 30 minutes");
}

static int load_subsystem(struct sim *sim, const struct config_node *node, struct error *error)
{
    static const char *const keys[] = {"nqn",
                                       "namespaces",
                                       "associations",
                                       "controllers",
                                       "reachability",
                                       "all_fast",
                                       "copy_formats",
                                       "write_zeroes",
                                       "lba_status",
                                       "write_cache",
                                       "discovers",
                                       PRODUCT_KEYS,
                                       NULL};
    static const char *const caches[] = {"none", "stable", "volatile", NULL};
    struct reader reader = reader_open(node, keys, error);
    struct subsystem *subsystem = &sim->subsystems[sim->subsystem_count++];
    const struct config_node *namespaces = reader_get(&reader, "namespaces");

    *subsystem = (struct subsystem){.sim = sim,
                                    .reachability = true,
                                    .write_zeroes = true,
                                    .lba_status = true,
                                    .copy_formats = BIT(COPY_FORMATS) - 1,
                                    .write_cache = CACHE_STABLE,
                                    .highest_nsid = LEAST_HIGHEST_NSID};
    read_nqn(&reader, subsystem);
    read_boolean(&reader, "reachability", &subsystem->reachability);
    read_boolean(&reader, "all_fast", &subsystem->all_fast);
    read_boolean(&reader, "write_zeroes", &subsystem->write_zeroes);
    read_boolean(&reader, "lba_status", &subsystem->lba_status);
    read_choice(&reader, "write_cache", caches, &subsystem->write_cache);
    read_formats(&reader, "copy_formats", &subsystem->copy_formats);
    read_product(&reader, subsystem);
    for (size_t i = 0; reader.result == 0 && i < config_length(namespaces); i++)
        reader.result = load_namespaces(subsystem, config_item(namespaces, i), error);
    read_ports(&reader, subsystem);
    return reader.result;
}

/* It may name subsystems that come later in the file, so this is read last. */
static int load_discovers(struct sim *sim, struct subsystem *subsystem,
                          const struct config_node *list, struct error *error)
{
    for (size_t i = 0; i < config_length(list); i++) {
        const char *nqn = "";
        size_t index = 0;

        if (config_text(config_item(list, i), &nqn, error) < 0)
            return -EINVAL;
        while (index < sim->subsystem_count && strcmp(sim->subsystems[index].nqn, nqn) != 0)
            index++;
        if (index == sim->subsystem_count)
            return config_fail(config_item(list, i), error, "there is no subsystem %s", nqn);
        subsystem->discovers |= UINT64_C(1) << index;
    }
    return 0;
}

static void read_address(struct reader *reader, struct sim *sim)
{
    struct sockaddr_in *v4 = (struct sockaddr_in *)&sim->socket_address;
    struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)&sim->socket_address;
    const char *address = "127.0.0.1";

    read_text(reader, "address", &address);
    if (inet_pton(AF_INET, address, &v4->sin_addr) == 1) {
        v4->sin_family = AF_INET;
        snprintf(sim->address, sizeof(sim->address), "%s", address);
    } else if (inet_pton(AF_INET6, address, &v6->sin6_addr) == 1) {
        v6->sin6_family = AF_INET6;
        snprintf(sim->address, sizeof(sim->address), "[%s]", address);
    } else {
        reader_fail(reader, "address", "\"%s\" is not a numeric IPv4 or IPv6 address", address);
    }
}

static int load_root(struct sim *sim, const struct config_node *root, struct error *error)
{
    static const char *const keys[] = {"version", "address", "subsystems", MODEL_KEYS, NULL};
    struct reader reader = reader_open(root, keys, error);
    const struct config_node *subsystems = reader_get(&reader, "subsystems");
    size_t count = config_length(subsystems);
    uint32_t version = 1;

    read_u32(&reader, "version", 0, UINT32_MAX, &version);
    if (version != 1)
        reader_fail(&reader, "version", "this reachsim reads version 1, not %u", version);
    read_address(&reader, sim);
    read_model(&reader, &sim->model);
    if (count < 1 || count > MAX_SUBSYSTEMS)
        reader_fail(&reader, "subsystems", "a topology needs a list of 1 to %d \"subsystems\"",
                    MAX_SUBSYSTEMS);
    sim->subsystems = xcalloc(MAX_SUBSYSTEMS, sizeof(*sim->subsystems));
    for (size_t i = 0; reader.result == 0 && i < count; i++)
        reader.result = load_subsystem(sim, config_item(subsystems, i), error);
    for (size_t i = 0; reader.result == 0 && i < count; i++)
        reader.result = load_discovers(sim, &sim->subsystems[i],
                                       config_get(config_item(subsystems, i), "discovers"), error);
    return reader.result;
}

int topology_file_load(struct sim *sim, const char *path, struct error *error)
{
    struct config *config;
    char *copy;
    int result = config_load(path, &config, error);

    if (result < 0)
        return result;
    copy = xstrdup(path);
    sim->directory = xstrdup(dirname(copy));
    free(copy);
    result = load_root(sim, config_root(config), error);
    config_free(config);
    return result;
}
