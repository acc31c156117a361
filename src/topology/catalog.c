#include "catalog.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct catalog {
    struct common *common;
    TAILQ_HEAD(, subsystem) subsystems; /* by NQN */
    struct namespace_list listed;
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
    TAILQ_INIT(&catalog->listed);
    return catalog;
}

const struct namespace_list *catalog_namespaces(const struct catalog *catalog)
{
    return &catalog->listed;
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
    size_t first = 0;

    for (size_t span = subsystem->count; span; span /= 2) {
        if (subsystem->namespaces[first + span / 2]->nsid < nsid)
            first += span-- / 2 + 1;
    }
    return first;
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

/* Journals hold the keys, as part of each namespace's identity. */
static void make_keys(struct subsystem *subsystem)
{
    const struct controller_info *info = &subsystem->first;
    struct namespace_home *home = &subsystem->home;

    if (subsystem->needs_serial)
        snprintf(home->key, sizeof(home->key), "%s/%s/%s", info->nqn, info->model, info->serial);
    else
        memcpy(home->key, info->nqn, NQN_SIZE);
    home->reported_nqn = info->nqn;
    home->has_former_key = subsystem->needs_serial && info->may_have_peers;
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
    subsystem->home = (struct namespace_home){.common = catalog->common, .forget = forget};
    subsystem->first = controller->info;
    subsystem->needs_serial = needs_serial(controller);
    make_keys(subsystem);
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

    TAILQ_INIT(&catalog->listed);
    TAILQ_FOREACH(subsystem, &catalog->subsystems, entry) {
        for (size_t i = 0; i < subsystem->count; i++) {
            if (namespace_is_listed(subsystem->namespaces[i]))
                TAILQ_INSERT_TAIL(&catalog->listed, subsystem->namespaces[i], entry);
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
