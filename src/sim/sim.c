#include "sim.h"

#include <stdlib.h>
#include <string.h>

const char *const kind_names[] = {
    "read",        "write",   "copy",         "flush",        "write_zeroes", "compare",
    "identify",    "log",     "get_features", "set_features", "lba_status",   "keep_alive",
    "async_event", "connect", "property",     "authenticate", "register",     "acquire",
    "release",     "report",  "other",        "io",           "any",          NULL};

bool scope_holds(const struct scope *scope, const struct port *port)
{
    return (!scope->subsystem || scope->subsystem == port->subsystem) && (scope->ports & port->bit);
}

static struct port *port_after(struct sim *sim, struct port *port)
{
    struct subsystem *subsystem = port ? port->subsystem : NULL;

    if (port && port + 1 < subsystem->ports + subsystem->port_count)
        return port + 1;
    subsystem = port ? subsystem + 1 : sim->subsystems;
    return subsystem < sim->subsystems + sim->subsystem_count ? subsystem->ports : NULL;
}

struct port *scope_next(struct sim *sim, const struct scope *scope, struct port *port)
{
    do
        port = port_after(sim, port);
    while (port && !scope_holds(scope, port));
    return port;
}

bool format_equal(const struct format *a, const struct format *b)
{
    return a->block_size == b->block_size && a->metadata_size == b->metadata_size &&
           a->protection == b->protection;
}

static void namespace_free(struct namespace *ns)
{
    store_close(&ns->store);
    free(ns->reservations.hosts);
    free(ns);
}

int namespace_create(struct subsystem *subsystem, const struct namespace_settings *settings,
                     const char *file, struct namespace **out, struct error *error)
{
    struct sim *sim = subsystem->sim;
    struct namespace *ns = xcalloc(1, sizeof(*ns));
    char *path = NULL;
    int result;

    if (file && !sim->is_dry_run)
        path = file[0] == '/' ? xstrdup(file) : xasprintf("%s/%s", sim->directory, file);
    ns->settings = *settings;
    ns->generation = ++sim->last_generation;
    result = store_open(&ns->store, path, namespace_file_size(settings),
                        (enum cache_mode)subsystem->write_cache, error);
    free(path);
    if (result < 0) {
        namespace_free(ns);
        return result;
    }
    *out = ns;
    return 0;
}

uint64_t subsystem_serial(const struct subsystem *subsystem)
{
    uint64_t hash = 0;

    for (const char *c = subsystem->nqn; *c; c++)
        hash = scramble(hash + (uint8_t)*c);
    return hash;
}

void namespace_id(const struct subsystem *subsystem, const struct namespace *ns, enum id_type type,
                  uint8_t *out)
{
    uint64_t first = scramble(scramble(subsystem_serial(subsystem) + type) + ns->settings.identity);

    field_put(out, 8, first);
    field_put(out + 8, 8, scramble(first));
    if (type == ID_UUID) {
        out[6] = (out[6] & 0x0f) | 0x40; /* the version and variant of a random UUID */
        out[8] = (out[8] & 0x3f) | 0x80;
    }
}

/* The index of the first namespace whose NSID is not below `nsid`. */
static size_t namespace_position(const struct subsystem *subsystem, uint32_t nsid)
{
    size_t low = 0, high = subsystem->namespace_count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (subsystem->namespaces[middle]->settings.nsid < nsid)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct namespace *subsystem_find(const struct subsystem *subsystem, uint32_t nsid)
{
    size_t at = namespace_position(subsystem, nsid);

    if (at == subsystem->namespace_count || subsystem->namespaces[at]->settings.nsid != nsid)
        return NULL;
    return subsystem->namespaces[at];
}

/* Opens a gap at `at` in an array of `count` items, which doubles at each power of two. */
static void *array_open(void *array, size_t count, size_t size, size_t at)
{
    char *items = (count & (count - 1)) ? array : xreallocarray(array, MAX(2 * count, 1), size);

    memmove(items + (at + 1) * size, items + at * size, (count - at) * size);
    return items;
}

void subsystem_insert(struct subsystem *subsystem, struct namespace *ns)
{
    size_t at = namespace_position(subsystem, ns->settings.nsid);

    subsystem->namespaces =
        array_open(subsystem->namespaces, subsystem->namespace_count++, sizeof(ns), at);
    subsystem->namespaces[at] = ns;
}

void subsystem_remove(struct subsystem *subsystem, struct namespace *ns)
{
    size_t at = namespace_position(subsystem, ns->settings.nsid);

    memmove(&subsystem->namespaces[at], &subsystem->namespaces[at + 1],
            (--subsystem->namespace_count - at) * sizeof(ns));
    namespace_free(ns);
}

void subsystem_free(struct subsystem *subsystem)
{
    for (size_t i = 0; i < subsystem->namespace_count; i++)
        namespace_free(subsystem->namespaces[i]);
    for (size_t i = 0; i < subsystem->port_count; i++)
        associations_clear(&subsystem->ports[i].associations);
    free(subsystem->namespaces);
    free(subsystem->ports);
}

static bool association_holds(const struct association *association, uint32_t group)
{
    return bsearch(&group, association->groups, association->group_count, sizeof(group),
                   compare_u32) != NULL;
}

struct association *associations_find(const struct associations *list, uint32_t id)
{
    /* The ID is an association's first member. */
    return list->count ? bsearch(&id, list->items, list->count, sizeof(*list->items), compare_u32)
                       : NULL;
}

void associations_put(struct associations *list, const struct association *association)
{
    struct association *slot = associations_find(list, association->id);

    if (slot) {
        free(slot->groups);
    } else {
        size_t at = list->count;

        while (at > 0 && list->items[at - 1].id > association->id)
            at--;
        list->items = array_open(list->items, list->count++, sizeof(*slot), at);
        slot = &list->items[at];
    }
    *slot = *association;
    slot->groups = xcalloc(slot->group_count, sizeof(*slot->groups));
    memcpy(slot->groups, association->groups, slot->group_count * sizeof(*slot->groups));
}

void associations_remove(struct associations *list, struct association *association)
{
    size_t after = --list->count - (size_t)(association - list->items);

    free(association->groups);
    memmove(association, association + 1, after * sizeof(*association));
}

void associations_assign(struct associations *list, const struct associations *from)
{
    associations_clear(list);
    for (size_t i = 0; i < from->count; i++)
        associations_put(list, &from->items[i]);
}

void associations_clear(struct associations *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i].groups);
    free(list->items);
    *list = (struct associations){0};
}

static bool association_joins(const struct association *association, uint32_t a, uint32_t b)
{
    /* Members of one group reach each other only through an association of that group alone. */
    return association_holds(association, a) &&
           (a == b ? association->group_count == 1 : association_holds(association, b));
}

enum reach port_reach(const struct port *port, const struct namespace *a, const struct namespace *b)
{
    const struct subsystem *subsystem = port->subsystem;
    bool reaches = a == b || !subsystem->reachability;

    for (size_t i = 0; subsystem->reachability && i < port->associations.count; i++) {
        const struct association *association = &port->associations.items[i];

        if (!association_joins(association, a->settings.group, b->settings.group))
            continue;
        if (association->characteristic == CHARACTERISTIC_FAST)
            return REACH_FAST;
        reaches |= association->characteristic == CHARACTERISTIC_REACHABLE ||
                   association->characteristic == CHARACTERISTIC_SLOW;
    }
    if (!reaches)
        return REACH_NONE;
    return subsystem->all_fast ? REACH_FAST : REACH_SLOW;
}
