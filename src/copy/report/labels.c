#include "labels.h"

#include "reachd/base/attribute.h"
#include "reachd/base/digest.h"
#include "reachd/base/text.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

static char *label_namespace(const struct end *end)
{
    return end->ns ? xasprintf("%s from byte %" PRIu64, end->ns->wwid, end->base) : NULL;
}

void labels_begin(char *labels[LABEL_COUNT], const struct copy_spec *spec)
{
    labels[LABEL_SOURCE] = label_namespace(spec->source);
    labels[LABEL_DESTINATION] = label_namespace(spec->destinations[0]);
}

/* A disk that has no ID at all is known by its size alone. */
static char *label_device(const struct end *end)
{
    static const char *const attributes[] = {"dm/uuid", "md/uuid",    "device/wwid",
                                             "serial",  "device/cid", "loop/backing_file"};
    char folder[48], id[256] = "", shown[512];

    snprintf(folder, sizeof(folder), "/sys/dev/block/%u:%u", major(end->disk), minor(end->disk));
    for (size_t i = 0; i < ARRAY_SIZE(attributes) && !id[0]; i++)
        attribute_text(AT_FDCWD, folder, attributes[i], id, sizeof(id));
    if (!id[0])
        return xasprintf("device of %" PRIu64 " bytes", end->size);
    return xasprintf("device %s from byte %" PRIu64, text_escape(shown, sizeof(shown), id),
                     end->base);
}

static char *label_descriptor(const struct end *end)
{
    struct statx status = {0};

    statx(end->fd, "", AT_EMPTY_PATH, STATX_TYPE | STATX_INO | STATX_BTIME, &status);
    if (S_ISBLK(status.stx_mode))
        return label_device(end);
    if (!S_ISREG(status.stx_mode))
        return xasprintf("export of %" PRIu64 " bytes", end->size);
    if (!(status.stx_mask & STATX_BTIME))
        status.stx_btime = (struct statx_timestamp){0};
    return xasprintf("file with inode %ju, created at %jd.%09u", (uintmax_t)status.stx_ino,
                     (intmax_t)status.stx_btime.tv_sec, status.stx_btime.tv_nsec);
}

/* Jobs that move every byte by the same distance can share a map, whatever their ranges. */
static char *label_placement(const struct ranges *ranges)
{
    uint64_t shift = ranges->items[0].destination - ranges->items[0].source, digest = 0;
    bool is_even = true;

    for (const struct range *range = ranges->items; range < ranges->items + ranges->count;
         range++) {
        is_even &= range->destination - range->source == shift;
        digest = digest_number(digest_number(digest, range->source), range->destination);
        digest = digest_number(digest, range->length);
    }
    if (is_even)
        return xasprintf("source offset %+" PRId64, (int64_t)shift);
    return xasprintf("range list %016" PRIx64, digest);
}

void labels_complete(char *labels[LABEL_COUNT], const struct copy_spec *spec)
{
    if (!labels[LABEL_SOURCE])
        labels[LABEL_SOURCE] = label_descriptor(spec->source);
    if (!labels[LABEL_DESTINATION])
        labels[LABEL_DESTINATION] = label_descriptor(spec->destinations[0]);
    labels[LABEL_PLACEMENT] = label_placement(spec->ranges);
}
