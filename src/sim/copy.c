/* Copy. It moves a slice in each turn of the loop, so that other commands are not held up. */
#include "commands.h"

#include "reachd/base/clock.h"

#include <stdlib.h>

#define SLICE_SIZE MIB
#define FIRST_CROSS_FORMAT 2

struct source {
    uint32_t nsid, blocks;
    bool is_fast_only;
    struct cursor cursor;
    uint64_t generation;
};

struct copy_progress {
    struct cursor destination;
    uint64_t generation, blocks;
    double paid_at; /* when the modelled copier is done with it */
    uint32_t next, count;
    struct source sources[];
};

static uint32_t format_of(const struct request *request)
{
    return request->dword[12] >> 8 & 0xf;
}

static uint32_t source_count(const struct request *request)
{
    return (request->dword[12] & 0xff) + 1;
}

static const struct copy_quirks *quirks_of(const struct request *request)
{
    return &request_port(request)->subsystem->copy_quirks;
}

static uint32_t entry_size(const struct request *request)
{
    return format_of(request) & 1 ? 40 : 32;
}

static struct source parse_source(const struct request *request, size_t index)
{
    const uint8_t *entry = request->data + index * entry_size(request);
    bool is_cross = format_of(request) >= FIRST_CROSS_FORMAT;

    /* The tags are where formats 0h and 2h have them; the others are refused with protection. */
    return (struct source){.nsid = is_cross ? (uint32_t)field_get(entry, 4) : request->nsid,
                           .blocks = (uint32_t)field_get(entry + 16, 2) + 1,
                           .is_fast_only = is_cross && (entry[23] & 0x80),
                           .cursor = {.lba = field_get(entry + 8, 8),
                                      .prinfo = request->dword[12] >> 12 & 0xf,
                                      .reference = (uint32_t)field_get(entry + 24, 4),
                                      .application = (uint16_t)field_get(entry + 28, 2),
                                      .application_mask = (uint16_t)field_get(entry + 30, 2)}};
}

bool copy_touches(const struct request *request, uint32_t nsid, uint64_t lba)
{
    uint32_t count = MIN(source_count(request), request->received / entry_size(request));
    uint64_t blocks = 0;

    for (size_t i = 0; i < count; i++) {
        struct source source = parse_source(request, i);

        if (range_touches(source.nsid, source.cursor.lba, source.blocks, nsid, lba))
            return true;
        blocks += source.blocks;
    }
    return range_touches(request->nsid, request_lba(request), blocks, nsid, lba);
}

static int check_formats(const struct cursor *from, const struct cursor *to)
{
    const struct format *source = &from->ns->settings.format;
    const struct format *destination = &to->ns->settings.format;

    if (format_equal(source, destination))
        return source->protection && ((from->prinfo ^ to->prinfo) & PROTECTION_ACTION)
                   ? INVALID_FIELD
                   : SUCCESS;
    /* Otherwise protection information, and no other metadata, is inserted or stripped. */
    return source->block_size == destination->block_size &&
                   !source->protection != !destination->protection &&
                   cursor_stride(from) == source->block_size &&
                   cursor_stride(to) == source->block_size
               ? SUCCESS
               : INCOMPATIBLE_FORMAT;
}

static int check_source(const struct request *request, struct source *source)
{
    const struct cursor *to = &request->copy->destination;
    struct cursor *from = &source->cursor;
    int status = io_namespace(request, source->nsid, &from->ns);
    enum reach reach;

    if (status != SUCCESS)
        return status;
    source->generation = from->ns->generation;
    reach = port_reach(request_port(request), from->ns, to->ns);
    if (reach == REACH_NONE)
        return NOT_REACHABLE;
    status = check_formats(from, to) ?: io_check_range(from, source->blocks);
    if (status != SUCCESS)
        return status;
    if (format_of(request) >= FIRST_CROSS_FORMAT && from->ns == to->ns &&
        from->lba < to->lba + request->copy->blocks && to->lba < from->lba + source->blocks)
        return OVERLAPPING_RANGE;
    if (source->is_fast_only && reach != REACH_FAST && !quirks_of(request)->ignores_fast_only)
        return FAST_COPY_NOT_POSSIBLE;
    return SUCCESS;
}

static int check_destination(const struct request *request)
{
    struct copy_progress *copy = request->copy;
    const struct namespace_settings *settings;
    int status = io_cursor(request, &copy->destination);

    if (status != SUCCESS)
        return status;
    settings = &copy->destination.ns->settings;
    copy->generation = copy->destination.ns->generation;
    if (settings->format.protection && (format_of(request) & 1))
        return INVALID_NAMESPACE;
    if (copy->count > settings->msrc + 1 || copy->blocks > settings->mcl)
        return SIZE_LIMIT_EXCEEDED;
    for (size_t i = 0; i < copy->count; i++) {
        if (copy->sources[i].blocks > settings->mssrl)
            return SIZE_LIMIT_EXCEEDED;
    }
    return settings->read_only ? WRITE_PROTECTED : io_check_range(&copy->destination, copy->blocks);
}

static bool is_format_enabled(const struct request *request)
{
    uint32_t enabled = request_controller(request)->state.host_behavior[BEHAVIOR_COPY_FORMATS] |
                       (BIT(FIRST_CROSS_FORMAT) - 1);

    enabled &= request_port(request)->subsystem->copy_formats;
    return (enabled | quirks_of(request)->unlisted_formats) & BIT(format_of(request));
}

static void parse(struct request *request)
{
    struct counters *counters = &request_port(request)->counters;
    uint32_t count = source_count(request);
    struct copy_progress *copy = xcalloc(1, sizeof(*copy) + count * sizeof(copy->sources[0]));
    bool is_fast_only = false;

    copy->count = count;
    for (size_t i = 0; i < count; i++) {
        copy->sources[i] = parse_source(request, i);
        copy->blocks += copy->sources[i].blocks;
        is_fast_only |= copy->sources[i].is_fast_only;
    }
    counters->copy_formats[format_of(request)]++;
    counters->of[COUNT_COPY_RANGES] += count;
    counters->of[COUNT_FAST_COPY_ONLY] += is_fast_only;
    request->copy = copy;
}

/* A namespace may be detached, replaced, shrunk or reformatted between two slices. */
static int check_again(const struct request *request, uint32_t nsid, uint64_t generation,
                       struct cursor *cursor, uint32_t blocks)
{
    int status = io_namespace(request, nsid, &cursor->ns);

    if (status != SUCCESS)
        return status;
    if (cursor->ns->generation != generation)
        return INVALID_NAMESPACE;
    return io_check_range(cursor, blocks);
}

static int move_blocks(const struct cursor *from, const struct cursor *to, uint32_t blocks)
{
    uint8_t *data;
    int status;

    if (!from->ns->settings.format.protection && !to->ns->settings.format.protection)
        return store_copy(&to->ns->store, cursor_offset(to), &from->ns->store, cursor_offset(from),
                          (size_t)blocks * cursor_stride(to)) < 0
                   ? WRITE_FAULT
                   : SUCCESS;
    data = xreallocarray(NULL, blocks, cursor_stride(from));
    status = blocks_load(from, blocks, data) ?: blocks_save(to, blocks, data);
    free(data);
    return status;
}

/* Copies from the current source, and takes what it moved from *budget. */
static int copy_piece(struct request *request, int64_t *budget)
{
    struct copy_progress *copy = request->copy;
    struct source *source = &copy->sources[copy->next];
    struct cursor *from = &source->cursor, *to = &copy->destination;
    uint32_t blocks, block_size;
    int status =
        check_again(request, request->nsid, copy->generation, to, source->blocks)
            ?: check_again(request, source->nsid, source->generation, from, source->blocks);

    request->result = copy->next; /* on failure, the lowest range that was not copied */
    if (status != SUCCESS)
        return status;
    block_size = to->ns->settings.format.block_size;
    blocks = MIN(source->blocks, (uint32_t)(SLICE_SIZE / block_size));
    status = move_blocks(from, to, blocks);
    if (status != SUCCESS)
        return status;
    *budget -= (int64_t)blocks * block_size;
    request_port(request)->counters.of[COUNT_BYTES_COPIED] += (uint64_t)blocks * block_size;
    to->ns->bytes_copied += (uint64_t)blocks * block_size;
    cursor_advance(from, blocks);
    cursor_advance(to, blocks);
    source->blocks -= blocks;
    copy->next += !source->blocks;
    return SUCCESS;
}

static void succeed(struct request *request)
{
    request->result = 0;
    request_finish(request, SUCCESS);
}

static void copy_slice(struct request *request)
{
    struct sim *sim = request->connection->sim;
    struct copy_progress *copy = request->copy;

    for (int64_t budget = SLICE_SIZE; budget > 0 && copy->next < copy->count;) {
        int status = copy_piece(request, &budget);

        if (status != SUCCESS) {
            request_finish(request, status);
            return;
        }
    }
    if (copy->next == copy->count) {
        io_after_write(request, copy->destination.ns, copy->blocks);
        request_wait(request, copy->paid_at, succeed);
        return;
    }
    request->state = REQUEST_COPYING;
    TAILQ_INSERT_TAIL(&sim->copying, request, waiting_entry);
    ev_idle_start(sim->loop, &sim->copier);
}

static void on_turn(struct ev_loop *loop, ev_idle *watcher, int events)
{
    struct sim *sim = container_of(watcher, struct sim, copier);
    struct request *request = TAILQ_FIRST(&sim->copying);

    (void)events;
    if (!request) {
        ev_idle_stop(loop, watcher);
        return;
    }
    TAILQ_REMOVE(&sim->copying, request, waiting_entry);
    copy_slice(request);
}

void copier_start(struct sim *sim)
{
    ev_idle_init(&sim->copier, on_turn);
    /* At the highest priority an idle watcher runs in every turn, however busy the sockets are. */
    ev_set_priority(&sim->copier, EV_MAXPRI);
}

int run_copy(struct request *request)
{
    struct sim *sim = request->connection->sim;
    uint64_t list_size = (uint64_t)source_count(request) * entry_size(request);
    struct copy_progress *copy;
    int status;

    if (!request_port(request)->subsystem->copy_formats)
        return INVALID_OPCODE;
    status = is_format_enabled(request) ? request_check_size(request, list_size) : INVALID_FIELD;
    if (status != SUCCESS)
        return status;
    parse(request);
    copy = request->copy;
    status = check_destination(request);
    for (size_t i = 0; status == SUCCESS && i < copy->count; i++)
        status = check_source(request, &copy->sources[i]);
    if (status != SUCCESS)
        return status;
    if (request->effect.action == ACTION_FIRST_RANGE ||
        (quirks_of(request)->first_range_only & BIT(format_of(request)))) {
        copy->count = 1;
        copy->blocks = copy->sources[0].blocks;
    }
    copy->paid_at = channel_pass(&sim->copier_busy_until, sim->model.copy_speed,
                                 copy->blocks * copy->destination.ns->settings.format.block_size,
                                 monotonic_now());
    copy_slice(request);
    return IN_PROGRESS;
}
