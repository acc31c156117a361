#include "reach_log.h"

#include <stdlib.h>
#include <string.h>

/* Offsets in a descriptor. */
#define AT_MEMBER_COUNT 4
#define AT_CHANGE_COUNT 8
#define AT_CHARACTERISTIC 16

uint8_t *page_extend(struct page *page, size_t size)
{
    if (!page->bytes || page->size + size > page->capacity) {
        page->capacity = MAX(2 * (page->size + size), 4 * KIB);
        page->bytes = xreallocarray(page->bytes, 1, page->capacity);
    }
    page->size += size;
    return memset(page->bytes + page->size - size, 0, size);
}

static size_t descriptor_size(const uint8_t *descriptor)
{
    return DESCRIPTOR_SIZE + 4 * field_get(descriptor + AT_MEMBER_COUNT, 4);
}

/* Returns the place of the members. */
static uint8_t *add_descriptor(struct reach_log *log, uint32_t id, uint32_t characteristic,
                               size_t members)
{
    uint8_t *descriptor = page_extend(&log->descriptors, DESCRIPTOR_SIZE + 4 * members);

    field_put(descriptor, 4, id);
    field_put(descriptor + AT_MEMBER_COUNT, 4, members);
    descriptor[AT_CHARACTERISTIC] = (uint8_t)characteristic;
    log->ids[log->count++] = id;
    return descriptor + DESCRIPTOR_SIZE;
}

/* Carries the change counts over from `log` to `fresh`, and puts that in its place. */
static bool replace(struct reach_log *log, struct reach_log *fresh)
{
    const uint8_t *old = log->descriptors.bytes;
    uint8_t *next = fresh->descriptors.bytes;
    bool has_changed = log->count != fresh->count;

    for (size_t i = 0, j = 0; i < fresh->count; i++, next += descriptor_size(next)) {
        uint64_t count = 0;
        bool is_same = false;

        for (; j < log->count && log->ids[j] < fresh->ids[i]; j++)
            old += descriptor_size(old);
        if (j < log->count && log->ids[j] == fresh->ids[i]) {
            count = field_get(old + AT_CHANGE_COUNT, 8);
            field_put(next + AT_CHANGE_COUNT, 8, count);
            is_same = descriptor_size(old) == descriptor_size(next) &&
                      memcmp(old, next, descriptor_size(next)) == 0;
        }
        field_put(next + AT_CHANGE_COUNT, 8, count + !is_same);
        has_changed |= !is_same;
    }
    fresh->change_count = log->change_count + has_changed;
    reach_log_free(log);
    *log = *fresh;
    return has_changed;
}

struct member {
    uint32_t group, nsid;
};

static int compare_members(const void *a, const void *b)
{
    const struct member *left = a, *right = b;

    return compare_u32(&left->group, &right->group) ?: compare_u32(&left->nsid, &right->nsid);
}

bool reach_log_update_groups(struct reach_log *log, const struct port *port)
{
    const struct subsystem *subsystem = port->subsystem;
    struct member *members = xcalloc(subsystem->namespace_count + 1, sizeof(*members));
    struct reach_log fresh = {.ids = xcalloc(subsystem->namespace_count + 1, sizeof(uint32_t))};
    size_t count = 0;

    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        const struct namespace *ns = subsystem->namespaces[i];

        if (ns->ports & port->bit)
            members[count++] = (struct member){ns->settings.group, ns->settings.nsid};
    }
    qsort(members, count, sizeof(*members), compare_members);
    for (size_t first = 0, end = 0; first < count; first = end) {
        uint8_t *list;

        while (end < count && members[end].group == members[first].group)
            end++;
        list = add_descriptor(&fresh, members[first].group, 0, end - first);
        for (size_t i = first; i < end; i++)
            field_put(list + 4 * (i - first), 4, members[i].nsid);
    }
    free(members);
    return replace(log, &fresh);
}

static bool is_available(const struct association *association, const struct reach_log *groups)
{
    for (size_t i = 0; i < association->group_count; i++) {
        if (bsearch(&association->groups[i], groups->ids, groups->count, sizeof(uint32_t),
                    compare_u32))
            return true;
    }
    return false;
}

bool reach_log_update_associations(struct reach_log *log, const struct port *port,
                                   const struct reach_log *groups)
{
    struct reach_log fresh = {.ids = xcalloc(port->associations.count + 1, sizeof(uint32_t))};

    for (size_t i = 0; i < port->associations.count; i++) {
        const struct association *association = &port->associations.items[i];
        uint8_t *list;

        if (!is_available(association, groups))
            continue;
        /* Absent groups stay listed: {A, B} without B would claim that A reaches itself. */
        list = add_descriptor(&fresh, association->id, association->characteristic,
                              association->group_count);
        for (size_t j = 0; j < association->group_count; j++)
            field_put(list + 4 * j, 4, association->groups[j]);
    }
    return replace(log, &fresh);
}

void reach_log_free(struct reach_log *log)
{
    free(log->descriptors.bytes);
    free(log->ids);
}

static uint8_t *render_descriptor(struct page *page, const uint8_t *descriptor, bool with_members)
{
    size_t size = with_members ? descriptor_size(descriptor) : DESCRIPTOR_SIZE;
    uint8_t *copy = memcpy(page_extend(page, size), descriptor, size);

    if (!with_members)
        field_put(copy + AT_MEMBER_COUNT, 4, 0);
    return copy;
}

static enum log_id spoilt_log(enum log_defect defect)
{
    return defect == DEFECT_DUPLICATE_ASSOCIATION || defect == DEFECT_TRUNCATED_ASSOCIATIONS
               ? LOG_ID_ASSOCIATIONS
               : LOG_ID_GROUPS;
}

void reach_log_render(const struct reach_log *log, enum log_id id, bool with_members,
                      enum log_defect defect, struct page *page)
{
    const uint8_t *descriptor = log->descriptors.bytes;
    uint8_t *last = NULL;
    size_t count = log->count;

    page_extend(page, LOG_HEADER_SIZE);
    for (size_t i = 0; i < log->count; i++, descriptor += descriptor_size(descriptor))
        last = render_descriptor(page, descriptor, with_members);
    if (!last || id != spoilt_log(defect))
        defect = DEFECT_NONE;
    if (defect == DEFECT_OVERLONG)
        field_put(last + AT_MEMBER_COUNT, 4, UINT32_MAX);
    else if (defect != DEFECT_NONE)
        count++;
    if (defect == DEFECT_DUPLICATE_GROUP || defect == DEFECT_DUPLICATE_ASSOCIATION)
        render_descriptor(page, log->descriptors.bytes, with_members);
    if (defect == DEFECT_DUPLICATE_NSID)
        field_put(render_descriptor(page, log->descriptors.bytes, with_members), 4,
                  log->ids[log->count - 1] + 1);
    field_put(page->bytes, 8, log->change_count);
    field_put(page->bytes + 8, 2, count);
}

size_t reach_log_offset(const struct page *page, uint64_t index)
{
    size_t offset = index ? LOG_HEADER_SIZE : 0;

    for (; index > 1 && offset < page->size; index--)
        offset += descriptor_size(page->bytes + offset);
    return offset < page->size ? offset : SIZE_MAX;
}
