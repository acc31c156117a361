#include "reading.h"

#include "reachd/base/clock.h"

#include <errno.h>
#include <string.h>

#define CONFIGURATION_SECONDS 10.0
/* The first may only find out which groups there are. */
#define MAX_ATTEMPTS 3

void lock_set_release(struct lock_set *locks)
{
    while (locks->count > 0)
        group_lock_release(&locks->locks[--locks->count]);
}

static bool has_group(const struct layout *layout, size_t layers, const char *group)
{
    for (size_t i = 0; i < layers; i++) {
        if (strcmp(layout->layers[i].group, group) == 0)
            return true;
    }
    return false;
}

static bool has_groups_of(const struct layout *layout, const struct layout *other)
{
    for (size_t i = 0; i < other->layer_count; i++) {
        if (!has_group(layout, layout->layer_count, other->layers[i].group))
            return false;
    }
    return true;
}

static int find_folder(struct lock_set *locks, struct error *error)
{
    double now = monotonic_now();

    if (now < locks->folder_expires)
        return 0;

    int result = locking_find_folder(locks->folder, error);
    if (result == 0)
        locks->folder_expires = now + CONFIGURATION_SECONDS;
    return result;
}

/* No byte lies past an opaque top layer, so such a device needs no lock. */
static int lock_groups(struct lock_set *locks, const struct layout *layout, struct error *error)
{
    if (layout->layer_count == 0 || layout->layers->opaque)
        return 0;

    int result = find_folder(locks, error);
    for (size_t i = 0; i < layout->layer_count && result == 0; i++) {
        const char *group = layout->layers[i].group;

        if (!group[0] || has_group(layout, i, group))
            continue;
        result = group_lock_take(&locks->locks[locks->count], locks->folder, group, error);
        locks->count += result == 0;
    }
    if (result < 0)
        lock_set_release(locks);
    return result;
}

/* -ESTALE if the locks that `guess` called for are not those that the volume needs. */
static int attempt(dev_t device, const struct layout *guess, struct lock_set *locks,
                   struct layout *out, struct error *error)
{
    int locked = lock_groups(locks, guess, error);
    int result = layout_read(device, out, error);

    if (result == 0 && !out->layers->opaque)
        result = locked < 0 || (locks->count && has_groups_of(guess, out)) ? locked : -ESTALE;
    if (result < 0)
        lock_set_release(locks);
    return result;
}

int reading_take(dev_t device, const struct layout *earlier, struct lock_set *locks,
                 struct reading *out)
{
    *out = (struct reading){0};

    int result = attempt(device, earlier, locks, &out->layout, &out->problem);
    for (int i = 1; i < MAX_ATTEMPTS && result == -ESTALE; i++) {
        struct layout guess = out->layout;

        result = attempt(device, &guess, locks, &out->layout, &out->problem);
        layout_free(&guess);
    }
    if (result == -ESTALE)
        result = -EWOULDBLOCK;
    if (result == 0 || result == -EWOULDBLOCK)
        out->problem = (struct error){0};
    lineage_read(device, &out->lineage);
    return result;
}

void reading_free(struct reading *reading)
{
    layout_free(&reading->layout);
    lineage_free(&reading->lineage);
}

bool reading_equal(const struct reading *a, const struct reading *b)
{
    return layout_equal(&a->layout, &b->layout) && lineage_equal(&a->lineage, &b->lineage) &&
           strcmp(a->problem.message, b->problem.message) == 0;
}
