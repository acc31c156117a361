#include "catalog.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct catalog {
    struct common *common;
    TAILQ_HEAD(, subsystem) subsystems; /* by NQN */
};

/* It lasts while it has a controller or a namespace. */
struct subsystem {
    struct namespace_home home;
    struct catalog *catalog;
    struct controller_info first; /* of the controller that it was created for */
    bool needs_serial;            /* as needs_serial() says of that controller */
    size_t controller_count;
    struct nvme_namespace **namespaces; /* by NSID; includes those that may come back */
    size_t count, capacity;
    TAILQ_ENTRY(subsystem) entry;
};

struct catalog *catalog_new(struct common *common)
{
    struct catalog *catalog = xcalloc(1, sizeof(*catalog));

    catalog->common = common;
    TAILQ_INIT(&catalog->subsystems);
    return catalog;
}

struct nvme_namespace *catalog_find(const struct catalog *catalog, const char *identity)
{
    struct nvme_namespace *remembered = NULL, *former = NULL;
    size_t former_count = 0;
    const struct subsystem *subsystem;

    TAILQ_FOREACH(subsystem, &catalog->subsystems, entry) {
        for (size_t i = 0; i < subsystem->count; i++) {
            struct nvme_namespace *ns = subsystem->namespaces[i];

            if (ns->former_identity && strcmp(ns->former_identity, identity) == 0)
                former = former_count++ ? NULL : ns;
            if (strcmp(ns->identity, identity) != 0)
                continue;
            if (namespace_is_listed(ns))
                return ns;
            remembered = ns;
        }
    }
    return remembered ? remembered : former;
}

static size_t count_below(const struct subsystem *subsystem, uint32_t nsid)
{
    size_t low = 0, high = subsystem->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (subsystem->namespaces[middle]->nsid < nsid)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void free_if_unused(struct subsystem *subsystem)
{
    if (subsystem->count || subsystem->controller_count)
        return;
    TAILQ_REMOVE(&subsystem->catalog->subsystems, subsystem, entry);
    free(subsystem->namespaces);
    free(subsystem);
}

static void forget(struct namespace_home *home, struct nvme_namespace *ns)
{
    struct subsystem *subsystem = container_of(home, struct subsystem, home);
    size_t at = count_below(subsystem, ns->nsid);

    while (subsystem->namespaces[at] != ns)
        at++;
    memmove(&subsystem->namespaces[at], &subsystem->namespaces[at + 1],
            (--subsystem->count - at) * sizeof(struct nvme_namespace *));
    free_if_unused(subsystem);
}

/*
 * Whole product lines of PCIe drives report one NQN, and some of them even claim to have peers. The
 * ports of one drive share its serial number, and two drives do not.
 */
static bool needs_serial(const struct known_controller *controller)
{
    const struct link *link = controller->shown.link;

    return link->is_pcie || (!controller->info.may_have_peers && !link->address);
}

bool subsystem_has(const struct subsystem *subsystem, const struct known_controller *controller)
{
    const struct controller_info *a = &subsystem->first, *b = &controller->info;

    return strcmp(a->nqn, b->nqn) == 0 &&
           ((!subsystem->needs_serial && !needs_serial(controller)) ||
            (strcmp(a->model, b->model) == 0 && strcmp(a->serial, b->serial) == 0));
}

static struct subsystem *create(struct catalog *catalog, const struct known_controller *controller)
{
    struct subsystem *subsystem = xcalloc(1, sizeof(*subsystem));
    struct controller_info info = controller->info;
    struct subsystem *other;

    TAILQ_FOREACH(other, &catalog->subsystems, entry) {
        if (strcmp(other->home.nqn, info.nqn) == 0)
            controller_info_invent_nqn(&info);
    }
    subsystem->catalog = catalog;
    subsystem->first = controller->info;
    subsystem->needs_serial = needs_serial(controller);
    subsystem->home =
        (struct namespace_home){.common = catalog->common,
                                .reported_nqn = subsystem->first.nqn,
                                .has_former_key = subsystem->needs_serial && info.may_have_peers,
                                .forget = forget};
    /* Journals hold the key, as part of each namespace's identity. */
    if (subsystem->needs_serial)
        snprintf(subsystem->home.key, SUBSYSTEM_KEY_SIZE, "%s/%s/%s", controller->info.nqn,
                 info.model, info.serial);
    else
        memcpy(subsystem->home.key, controller->info.nqn, NQN_SIZE);
    memcpy(subsystem->home.nqn, info.nqn, NQN_SIZE);
    TAILQ_FOREACH(other, &catalog->subsystems, entry) {
        if (strverscmp(other->home.nqn, info.nqn) > 0) {
            TAILQ_INSERT_BEFORE(other, subsystem, entry);
            return subsystem;
        }
    }
    TAILQ_INSERT_TAIL(&catalog->subsystems, subsystem, entry);
    return subsystem;
}

struct subsystem *subsystem_join(struct catalog *catalog, const struct known_controller *controller)
{
    struct subsystem *subsystem;

    TAILQ_FOREACH(subsystem, &catalog->subsystems, entry) {
        if (subsystem_has(subsystem, controller))
            break;
    }
    if (!subsystem)
        subsystem = create(catalog, controller);
    subsystem->controller_count++;
    return subsystem;
}

void subsystem_leave(struct subsystem *subsystem)
{
    subsystem->controller_count--;
    free_if_unused(subsystem);
}

const char *subsystem_nqn(const struct subsystem *subsystem)
{
    return subsystem->home.nqn;
}

struct subsystem *subsystem_of(const struct nvme_namespace *ns)
{
    struct namespace_home *home = namespace_home(ns);

    return home ? container_of(home, struct subsystem, home) : NULL;
}

struct nvme_namespace **subsystem_namespaces(const struct subsystem *subsystem, uint32_t nsid,
                                             size_t *count)
{
    size_t first = count_below(subsystem, nsid);

    *count = (nsid ? count_below(subsystem, nsid + 1) : subsystem->count) - first;
    return *count ? &subsystem->namespaces[first] : NULL;
}

struct nvme_namespace *subsystem_add(struct subsystem *subsystem,
                                     const struct controller_info *controller, uint32_t nsid,
                                     const struct namespace_info *info)
{
    size_t at = count_below(subsystem, nsid + 1);

    if (subsystem->count == subsystem->capacity) {
        subsystem->capacity = MAX(subsystem->capacity * 2, 8);
        subsystem->namespaces = xreallocarray(subsystem->namespaces, subsystem->capacity,
                                              sizeof(struct nvme_namespace *));
    }
    memmove(&subsystem->namespaces[at + 1], &subsystem->namespaces[at],
            (subsystem->count++ - at) * sizeof(struct nvme_namespace *));
    return subsystem->namespaces[at] = namespace_new(&subsystem->home, controller, nsid, info);
}

static void list_namespaces(struct catalog *catalog)
{
    const struct subsystem *subsystem;

    TAILQ_INIT(&catalog->common->namespaces);
    TAILQ_FOREACH(subsystem, &catalog->subsystems, entry) {
        for (size_t i = 0; i < subsystem->count; i++) {
            if (namespace_is_listed(subsystem->namespaces[i]))
                TAILQ_INSERT_TAIL(&catalog->common->namespaces, subsystem->namespaces[i], entry);
        }
    }
}

bool subsystem_publish(struct subsystem *subsystem)
{
    size_t kept = 0;
    bool ports_changed = false, relist = false;

    for (size_t i = 0; i < subsystem->count; i++) {
        struct nvme_namespace *ns = subsystem->namespaces[i];

        relist |= namespace_is_listed(ns) == TAILQ_EMPTY(namespace_paths(ns));
        if (namespace_publish(ns, &ports_changed))
            subsystem->namespaces[kept++] = ns;
    }
    subsystem->count = kept;
    if (relist)
        list_namespaces(subsystem->catalog);
    return ports_changed;
}

void subsystem_advance(struct subsystem *subsystem, bool writes_lost)
{
    for (size_t i = 0; i < subsystem->count; i++) {
        subsystem->namespaces[i]->epoch += writes_lost;
        subsystem->namespaces[i]->reach_version++;
    }
}
