#include "beneath.h"

#include "../namespace/flush.h"
#include "../namespace/namespace.h"
#include "reachd/nvme/identify.h"

#include <stdlib.h>

static struct footing *find_footing(const struct beneath *beneath, dev_t device)
{
    for (size_t i = 0; i < beneath->count; i++) {
        if (beneath->footings[i].state != FOOTING_FORMER && beneath->footings[i].device == device)
            return &beneath->footings[i];
    }
    return NULL;
}

static bool resolve(const struct end *volume, dev_t device, struct namespace_window *out)
{
    struct error ignored;

    return topology_resolve_device(volume->engine->topology, device, out, &ignored) == 0;
}

/* While the volume was elsewhere, the device may have been partitioned or formatted anew. */
static bool is_same_place(const struct end *end, const struct namespace_window *window)
{
    return window->ns == end->ns && (window->partition ? window->offset : 0) == end->base &&
           block_format_equal(&window->ns->format, &end->format);
}

static bool still_holds(const struct footing *footing, const struct end *volume,
                        const struct lineage *lineage)
{
    struct namespace_window window;

    for (size_t i = 0; i < lineage->count; i++) {
        if (lineage->devices[i].device == footing->device)
            return resolve(volume, footing->device, &window) &&
                   is_same_place(footing->end, &window);
    }
    return false;
}

static void retire(struct beneath *beneath, struct footing *footing)
{
    if (footing->state == FOOTING_USED)
        beneath->former_epochs += end_epoch(footing->end) - footing->epoch + 1;
    footing->state = FOOTING_FORMER;
}

static bool add_footing(struct beneath *beneath, const struct end *volume, dev_t device)
{
    struct namespace_window window;

    if (!resolve(volume, device, &window))
        return false;
    beneath->footings =
        xreallocarray(beneath->footings, beneath->count + 1, sizeof(*beneath->footings));
    beneath->footings[beneath->count++] = (struct footing){
        .device = device,
        .end = namespace_end_create(volume->engine, &window, volume->destination),
    };
    return true;
}

bool beneath_update(struct beneath *beneath, const struct end *volume,
                    const struct lineage *lineage)
{
    size_t count = beneath->count;
    bool lost_one = false;

    for (size_t i = 0; i < count; i++) {
        struct footing *footing = &beneath->footings[i];

        if (footing->state == FOOTING_FORMER || still_holds(footing, volume, lineage))
            continue;
        retire(beneath, footing);
        lost_one = true;
    }
    beneath->has_unknown = false;
    for (size_t i = 0; i < lineage->count; i++) {
        dev_t device = lineage->devices[i].device;

        if (lineage->devices[i].role == LINEAGE_NVME && !find_footing(beneath, device))
            beneath->has_unknown |= !add_footing(beneath, volume, device);
    }
    return lost_one || beneath->count != count;
}

void beneath_free(struct beneath *beneath)
{
    for (size_t i = 0; i < beneath->count; i++)
        end_free(beneath->footings[i].end);
    free(beneath->footings);
}

struct end *beneath_find(const struct beneath *beneath, dev_t device)
{
    const struct footing *footing = find_footing(beneath, device);

    return footing ? footing->end : NULL;
}

struct end *beneath_find_port(const struct beneath *beneath, uint64_t port_id)
{
    for (size_t i = 0; i < beneath->count; i++) {
        const struct footing *footing = &beneath->footings[i];

        if (footing->state != FOOTING_FORMER && usable_port(footing->end->ns, port_id))
            return footing->end;
    }
    return NULL;
}

void beneath_use(struct beneath *beneath, const struct end *end)
{
    for (size_t i = 0; i < beneath->count; i++) {
        struct footing *footing = &beneath->footings[i];

        if (footing->end != end || footing->state != FOOTING_UNUSED)
            continue;
        footing->state = FOOTING_USED;
        footing->epoch = end_epoch(end);
    }
}

bool beneath_is_ready(const struct beneath *beneath)
{
    for (size_t i = 0; i < beneath->count; i++) {
        if (beneath->footings[i].state == FOOTING_USED && !end_is_ready(beneath->footings[i].end))
            return false;
    }
    return true;
}

uint64_t beneath_epoch(const struct beneath *beneath)
{
    uint64_t epoch = beneath->former_epochs;

    for (size_t i = 0; i < beneath->count; i++) {
        if (beneath->footings[i].state == FOOTING_USED)
            epoch += end_epoch(beneath->footings[i].end) - beneath->footings[i].epoch;
    }
    return epoch;
}
