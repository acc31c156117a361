/* The report of a comparison: a range list of what differs, which grows at each checkpoint. */
#include "writer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HEADER "# The ranges that differ: source offset, destination offset, length\n"
/* After this many ranges, near ones are joined, so that the list stays within a job's limit. */
#define EXACT_RANGES (RANGES_MAX / 2)
#define JOINED_RANGES (RANGES_MAX / 4)

struct difference_list {
    const struct copy_spec *spec;
    uint64_t size; /* of the file, as far as it counts */
};

static void *list_create(const struct copy_spec *spec)
{
    struct difference_list *list = xcalloc(1, sizeof(*list));

    list->spec = spec;
    return list;
}

/* The length of the file's first `count` lines, or 0 if it has fewer. */
static uint64_t measure_lines(int fd, uint64_t count)
{
    char block[16 * KIB];
    ssize_t length;

    for (uint64_t offset = 0; (length = pread(fd, block, sizeof(block), (off_t)offset)) > 0;
         offset += (uint64_t)length) {
        for (ssize_t i = 0; i < length; i++) {
            if (block[i] == '\n' && --count == 0)
                return offset + (uint64_t)i + 1;
        }
    }
    return 0;
}

/* A job that is resumed keeps the lines of its checkpoint, or starts again if they are gone. */
static int list_load(void *own, struct report_update *update)
{
    struct difference_list *list = own;
    const struct end *file = list->spec->report;
    char start[4 * KIB] = "";
    ssize_t length = pread(file->fd, start, sizeof(start), 0);
    bool is_ours = strncmp(start, HEADER, strlen(HEADER)) == 0;

    if (length < 0)
        return error_set(&update->error, EIO, "cannot read %s: %s", file->name, strerror(errno));
    if (memchr(start, '\0', (size_t)length))
        return error_set(&update->error, EINVAL,
                         "%s holds something other than text, so the list of differences will not "
                         "replace it; name another file",
                         file->name);
    if (is_ours && update->progress.position)
        list->size = measure_lines(file->fd, update->progress.ranges_listed + 1);
    if (!list->size)
        update->progress = (struct leg_progress){0};
    return 0;
}

static int append(struct difference_list *list, const char *text, struct error *error)
{
    int result = report_file_write(list->spec->report, list->size, text, error);

    list->size += strlen(text);
    return result;
}

static int list_begin(void *own, struct report_update *update)
{
    struct difference_list *list = own;

    update->next = (struct sweep){.ranges = list->spec->ranges, .start = update->progress};
    return append(list, list->size ? "" : HEADER, &update->error);
}

/* Returns the number of lines. */
static uint64_t print_area(FILE *out, const struct ranges *ranges, struct area area)
{
    uint64_t lines = 0;

    for (struct range part; area.start < area.end; area.start += part.length, lines++) {
        part = ranges_part(ranges, area.start, area.end);
        fprintf(out, "%" PRIu64 " %" PRIu64 " %" PRIu64 "\n", part.source, part.destination,
                part.length);
    }
    return lines;
}

static int list_save(void *own, struct report_update *update)
{
    struct difference_list *list = own;
    const struct ranges *ranges = list->spec->ranges;
    const struct areas *notes = &update->notes;
    uint64_t listed = update->progress.ranges_listed;
    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);

    if (!out)
        abort();
    for (size_t i = 0; i < notes->count;) {
        struct area area = notes->items[i++];
        uint64_t near = listed < EXACT_RANGES ? 0 : ranges->total / JOINED_RANGES;

        while (i < notes->count && notes->items[i].start - area.end <= near)
            area.end = notes->items[i++].end;
        listed += print_area(out, ranges, area);
    }
    if (fclose(out) != 0)
        abort();

    int result = length ? append(list, text, &update->error) : 0;
    free(text);
    if (result < 0)
        return result;
    update->progress = update->leg.flushed;
    update->progress.ranges_listed = listed;
    update->state = update->leg.state;
    update->error = update->leg.error;
    return 0;
}

const struct report_writer difference_writer = {list_create, list_load, list_begin, list_save,
                                                free};
