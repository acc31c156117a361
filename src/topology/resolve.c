/* From any spelling of a name to one namespace. */
#include "device_node.h"
#include "namespace.h"

#include "reachd/base/block_device.h"
#include "reachd/base/units.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define CANDIDATES_SHOWN 6
#define KNOWN_NAMES_WIDTH 80
#define NSID_NAME_SIZE 16
#define NAME_SHOWN 160

/* A namespace matches if it has all that is set here. */
struct query {
    const char *wwid;
    const char *nqn;
    size_t nqn_length;
    uint32_t nsid;
    dev_t block_device, generic_device;
};

static bool has_device(const struct nvme_namespace *ns, const struct query *query)
{
    const struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (query->block_device ? port->block_device == query->block_device
                                : port->generic_device == query->generic_device)
            return true;
    }
    return false;
}

static bool is_nqn(const char *nqn, const struct query *query)
{
    return strncmp(nqn, query->nqn, query->nqn_length) == 0 && !nqn[query->nqn_length];
}

/*
 * Drives that report one NQN all match it, since chance decides which of them is shown under it.
 * Where Linux has made up a wwid, the device's own IDs name the namespace too.
 */
static bool matches(const struct nvme_namespace *ns, const struct query *query)
{
    if (query->block_device || query->generic_device)
        return has_device(ns, query);
    if (query->wwid)
        return strcasecmp(ns->wwid, query->wwid) == 0 || namespace_has_id(ns, query->wwid);
    return (!query->nsid || ns->nsid == query->nsid) &&
           (!query->nqn || is_nqn(ns->nqn, query) ||
            is_nqn(namespace_home(ns)->reported_nqn, query));
}

static size_t count_matches(const struct topology *topology, const struct query *query,
                            struct nvme_namespace **last)
{
    struct nvme_namespace *ns;
    size_t count = 0;

    TAILQ_FOREACH(ns, topology_namespaces(topology), entry) {
        if (matches(ns, query)) {
            *last = ns;
            count++;
        }
    }
    return count;
}

/* Its device, or else nsid:N if that names no other namespace. */
static const char *shortest_name(const struct topology *topology, const struct nvme_namespace *ns,
                                 char buffer[NSID_NAME_SIZE])
{
    struct nvme_namespace *last;

    if (ns->name[0] == '/' || count_matches(topology, &(struct query){.nsid = ns->nsid}, &last) > 1)
        return ns->name;
    snprintf(buffer, NSID_NAME_SIZE, NSID_PREFIX "%u", ns->nsid);
    return buffer;
}

/* Adds the names of the first few that match to the error. Only the first may exceed `width`. */
static void list_matches(const struct topology *topology, const struct query *query,
                         const char *lead, size_t width, struct error *error)
{
    const struct nvme_namespace *ns;
    size_t start = strlen(error->message), shown = 0, left_out = 0;

    TAILQ_FOREACH(ns, topology_namespaces(topology), entry) {
        char buffer[NSID_NAME_SIZE];

        if (!matches(ns, query))
            continue;
        if (left_out || shown == CANDIDATES_SHOWN) {
            left_out++;
            continue;
        }

        /* These would all be called NQN#NSID, so only the wwid tells them apart. */
        const char *name = query->nqn && query->nsid && ns->name[0] != '/'
                               ? ns->wwid
                               : shortest_name(topology, ns, buffer);
        size_t length = strlen(error->message) + strlen(name);

        if (length + 64 > ERROR_MESSAGE_SIZE || (shown && length - start > width))
            left_out++;
        else
            error_format(error, error->code, "%s%s%s", error->message, shown++ ? ", " : lead, name);
    }
    if (left_out && shown)
        error_format(error, error->code, "%s and %zu more", error->message, left_out);
}

static const struct controller *first_unready(const struct topology *topology)
{
    const struct controller *controller;

    TAILQ_FOREACH(controller, topology_controllers(topology), entry) {
        if (!controller->ready)
            break;
    }
    return controller;
}

static int fail_unknown(const struct topology *topology, const char *name, const char *detail,
                        struct error *error)
{
    const struct controller *unready = first_unready(topology);

    error_format(error, ENOENT, "no namespace is named %.*s%s", NAME_SHOWN, name, detail);
    if (unready)
        error_format(error, ENOENT, "%s; %s is not ready: %s", error->message, unready->name,
                     unready->problem);
    else if (TAILQ_EMPTY(topology_namespaces(topology)))
        error_format(error, ENOENT, "%s; none is attached", error->message);
    list_matches(topology, &(struct query){0}, "; known: ", KNOWN_NAMES_WIDTH, error);
    return -ENOENT;
}

static int resolve_query(const struct topology *topology, const char *name,
                         const struct query *query, struct namespace_window *out,
                         struct error *error)
{
    struct nvme_namespace *ns = NULL;
    size_t count = count_matches(topology, query, &ns);

    if (!count)
        return fail_unknown(topology, name, "", error);
    if (count > 1) {
        error_format(error, ENOTUNIQ, "%.*s is ambiguous", NAME_SHOWN, name);
        list_matches(topology, query, ": it could be ", SIZE_MAX, error);
        return -ENOTUNIQ;
    }
    *out = (struct namespace_window){.ns = ns};
    return 0;
}

static int resolve_block(const struct topology *topology, const char *name, dev_t device,
                         struct namespace_window *out, struct error *error)
{
    struct query query = {.block_device = device};
    struct nvme_namespace *ns;
    struct partition partition;

    if (count_matches(topology, &query, &ns) || partition_read(device, &partition) < 0)
        return resolve_query(topology, name, &query, out, error);
    query.block_device = partition.disk;

    int result = resolve_query(topology, name, &query, out, error);
    if (result == 0)
        *out = (struct namespace_window){out->ns, device, partition.offset, partition.size};
    return result;
}

int topology_resolve_device(struct topology *topology, dev_t device, struct namespace_window *out,
                            struct error *error)
{
    char name[48];

    snprintf(name, sizeof(name), "block device %u:%u", major(device), minor(device));
    if (!device)
        return fail_unknown(topology, name, "", error);
    return resolve_block(topology, name, device, out, error);
}

static int resolve_path(const struct topology *topology, const char *path,
                        struct namespace_window *out, struct error *error)
{
    struct stat status;
    int result = device_node_stat(path, &status);

    if (result == -EXDEV)
        return fail_unknown(topology, path, " (a path must stay within /dev)", error);
    if (result < 0)
        return fail_unknown(topology, path, " (there is no such device)", error);
    if (S_ISBLK(status.st_mode) && status.st_rdev)
        return resolve_block(topology, path, status.st_rdev, out, error);
    if (S_ISCHR(status.st_mode) && status.st_rdev)
        return resolve_query(topology, path, &(struct query){.generic_device = status.st_rdev}, out,
                             error);
    return fail_unknown(topology, path, " (it is not a device)", error);
}

/* 0 if it is not an NSID. */
static uint32_t parse_nsid(const char *text)
{
    struct error ignored;
    uint64_t nsid;

    return number_parse(text, UINT32_MAX - 1, &nsid, &ignored) == 0 ? (uint32_t)nsid : 0;
}

int topology_resolve(struct topology *topology, const char *name, struct namespace_window *out,
                     struct error *error)
{
    const char *hash = strrchr(name, '#');
    struct query query = {0};

    if (!name[0])
        return error_set(error, EINVAL, "the name of a namespace is empty");
    if (name[0] == '/')
        return resolve_path(topology, name, out, error);
    if (hash)
        query = (struct query){
            .nqn = name, .nqn_length = (size_t)(hash - name), .nsid = parse_nsid(hash + 1)};
    else if (strncasecmp(name, NSID_PREFIX, strlen(NSID_PREFIX)) == 0)
        query.nsid = parse_nsid(name + strlen(NSID_PREFIX));
    else
        query.wwid = name;
    if (!query.wwid && !query.nsid)
        return error_set(error, EINVAL, "%.*s does not end in an NSID, a number from 1 to %u",
                         NAME_SHOWN, name, UINT32_MAX - 1);
    return resolve_query(topology, name, &query, out, error);
}
