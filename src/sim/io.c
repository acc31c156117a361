/* The commands on blocks, but for Copy. */
#include "commands.h"

#include <stdlib.h>
#include <string.h>

#define DEALLOCATE BIT(25) /* in dword 12 of Write Zeroes */
#define LEAST_SENT_FROM_FILE (64 * KIB)

/* Get LBA Status. */
#define RETURN_ALLOCATED 0x02
#define STATUS_HEADER_SIZE 8
#define STATUS_ENTRY_SIZE 16
#define RANGE_IS_ALLOCATED 2
#define MORE_TO_COME 1
#define LIST_IS_COMPLETE 2

/* A Copy writes to the namespace that it names, and reads any other. */
static int check_reservation(const struct request *request, const struct namespace *ns)
{
    enum kind kind = request->kind;
    bool writes = kind == KIND_WRITE || kind == KIND_WRITE_ZEROES || kind == KIND_FLUSH ||
                  (kind == KIND_COPY && ns->settings.nsid == request->nsid);

    if (!writes && kind != KIND_READ && kind != KIND_COMPARE && kind != KIND_COPY)
        return SUCCESS;
    return reservations_check(&ns->reservations, request, writes);
}

int io_namespace(const struct request *request, uint32_t nsid, struct namespace **out)
{
    int status = controller_namespace(request_controller(request), nsid, out);

    if (status != SUCCESS)
        return status;
    switch (request_port(request)->ana[(*out)->settings.ana_group - 1]) {
    case ANA_INACCESSIBLE:
        return PATH_INACCESSIBLE;
    case ANA_PERSISTENT_LOSS:
        return PATH_PERSISTENT_LOSS;
    case ANA_CHANGE:
        return PATH_IN_TRANSITION;
    default:
        break;
    }
    if ((*out)->settings.command_set != SET_NVM)
        return nsid == request->nsid ? INVALID_OPCODE : INVALID_NAMESPACE;
    return store_fd(&(*out)->store) < 0 ? INTERNAL_ERROR : check_reservation(request, *out);
}

int io_check_range(const struct cursor *cursor, uint64_t blocks)
{
    uint64_t size = namespace_blocks(&cursor->ns->settings);

    if (cursor->lba >= size || blocks > size - cursor->lba)
        return LBA_OUT_OF_RANGE;
    return cursor_check(cursor);
}

int io_cursor(const struct request *request, struct cursor *cursor)
{
    *cursor = (struct cursor){.lba = request_lba(request),
                              .prinfo = request->dword[12] >> 26 & 0xf,
                              .reference = request->dword[14],
                              .application = (uint16_t)request->dword[15],
                              .application_mask = (uint16_t)(request->dword[15] >> 16)};
    return io_namespace(request, request->nsid, &cursor->ns);
}

void io_after_write(const struct request *request, struct namespace *ns, uint64_t blocks)
{
    uint64_t stride = format_stride(&ns->settings.format), first = request_lba(request);

    if (request->effect.action == ACTION_CORRUPT) {
        uint64_t lba = request->effect.lba - first < blocks ? request->effect.lba : first;
        uint8_t byte = 0;

        store_read(&ns->store, lba * stride, &byte, 1);
        byte ^= 0xff;
        store_write(&ns->store, lba * stride, &byte, 1);
    }
    if (request->dword[12] & FORCE_UNIT_ACCESS)
        store_commit(&ns->store, first * stride, blocks * stride);
}

static int check_blocks(const struct request *request, struct cursor *cursor)
{
    return io_cursor(request, cursor) ?: io_check_range(cursor, request_blocks(request));
}

static int check_transfer(const struct request *request, struct cursor *cursor)
{
    return check_blocks(request, cursor)
               ?: request_check_size(request,
                                     (uint64_t)request_blocks(request) * cursor_stride(cursor));
}

int run_read(struct request *request)
{
    struct cursor cursor;
    int status = check_transfer(request, &cursor);

    if (status != SUCCESS)
        return status;
    request->has_reply = true;
    request_port(request)->counters.of[COUNT_BYTES_READ] += request->size;
    cursor.ns->bytes_read += request->size;
    if (cursor.ns->settings.format.protection || request->size < LEAST_SENT_FROM_FILE)
        return blocks_load(&cursor, request_blocks(request), request_buffer(request));
    request->source = &cursor.ns->store;
    request->source_offset = cursor_offset(&cursor);
    return SUCCESS;
}

static bool is_preferred_write(const struct request *request,
                               const struct namespace_settings *settings)
{
    uint64_t unit = MAX(howmany(settings->write_unit, settings->format.block_size), 1);

    return request_lba(request) % unit == 0 && request_blocks(request) % unit == 0;
}

int run_write(struct request *request)
{
    struct cursor cursor;
    int status = check_transfer(request, &cursor);

    if (status != SUCCESS)
        return status;
    if (cursor.ns->settings.read_only)
        return WRITE_PROTECTED;
    status = blocks_save(&cursor, request_blocks(request), request->data);
    if (status != SUCCESS)
        return status;
    request_port(request)->counters.of[COUNT_BYTES_WRITTEN] += request->size;
    request_port(request)->counters.of[COUNT_UNALIGNED_WRITES] +=
        !is_preferred_write(request, &cursor.ns->settings);
    cursor.ns->bytes_written += request->size;
    io_after_write(request, cursor.ns, request_blocks(request));
    return SUCCESS;
}

int run_compare(struct request *request)
{
    struct cursor cursor;
    int status = check_transfer(request, &cursor);
    const struct format *format;
    size_t stride, compared;
    uint8_t *stored;

    if (status != SUCCESS)
        return status;
    format = &cursor.ns->settings.format;
    if (format->protection && (cursor.prinfo & PROTECTION_ACTION))
        return INVALID_PROTECTION;
    stride = format_stride(format);
    compared = stride - (format->protection ? PROTECTION_SIZE : 0);
    stored = xreallocarray(NULL, 1, request->size);
    status = blocks_load(&cursor, request_blocks(request), stored);
    for (size_t at = 0; status == SUCCESS && at < request->size; at += stride) {
        if (memcmp(stored + at, request->data + at, compared) != 0)
            status = COMPARE_FAILURE;
    }
    free(stored);
    return status;
}

int run_write_zeroes(struct request *request)
{
    struct port *port = request_port(request);
    struct cursor cursor;
    int status = port->subsystem->write_zeroes ? check_blocks(request, &cursor) : INVALID_OPCODE;
    uint64_t size;

    if (status != SUCCESS)
        return status;
    if (cursor.ns->settings.read_only)
        return WRITE_PROTECTED;
    if ((request->dword[12] & DEALLOCATE) && port->subsystem->deallocation != DEALLOCATION_WORKS)
        return INVALID_FIELD;
    size = (uint64_t)request_blocks(request) * format_stride(&cursor.ns->settings.format);
    if (store_zero(&cursor.ns->store, cursor_offset(&cursor), size,
                   request->dword[12] & DEALLOCATE) < 0)
        return WRITE_FAULT;
    port->counters.of[COUNT_BYTES_ZEROED] += size;
    io_after_write(request, cursor.ns, request_blocks(request));
    return SUCCESS;
}

int run_flush(struct request *request)
{
    const struct subsystem *subsystem = request_port(request)->subsystem;
    struct namespace *ns;
    int status;

    if (request->nsid != ALL_NAMESPACES) {
        status = io_namespace(request, request->nsid, &ns);
        if (status == SUCCESS)
            store_flush(&ns->store, request->started_at);
        return status;
    }
    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        if (controller_sees(request_controller(request), subsystem->namespaces[i]))
            store_flush(&subsystem->namespaces[i]->store, request->started_at);
    }
    return SUCCESS;
}

static void list_allocated(struct request *request, struct namespace *ns, uint64_t lba,
                           uint64_t limit)
{
    uint64_t stride = format_stride(&ns->settings.format), start, end;
    uint32_t room = (request->size - STATUS_HEADER_SIZE) / STATUS_ENTRY_SIZE, count = 0;

    request->data[4] = LIST_IS_COMPLETE;
    while (lba < limit && store_next_extent(&ns->store, lba * stride, &start, &end) &&
           start / stride < limit) {
        uint8_t *entry = request->data + STATUS_HEADER_SIZE + (size_t)count * STATUS_ENTRY_SIZE;

        if (count == room) {
            request->data[4] = MORE_TO_COME;
            break;
        }
        start /= stride;
        lba = MIN(MIN((end + stride - 1) / stride, limit), start + UINT32_MAX);
        field_put(entry, 8, start);
        field_put(entry + 8, 4, lba - start - 1);
        entry[13] = RANGE_IS_ALLOCATED;
        count++;
    }
    field_put(request->data, 4, count);
    if (request_port(request)->subsystem->short_lba_status)
        request->size = STATUS_HEADER_SIZE + count * STATUS_ENTRY_SIZE;
}

int run_lba_status(struct request *request)
{
    uint64_t lba = request_lba(request), length = request->dword[13] & 0xffff, blocks;
    struct namespace *ns;
    int status;

    if (!request_port(request)->subsystem->lba_status)
        return INVALID_OPCODE;
    status = io_namespace(request, request->nsid, &ns)
                 ?: request_reply(request, 4 * ((uint64_t)request->dword[12] + 1));
    if (status != SUCCESS)
        return status;
    if (request->dword[13] >> 24 != RETURN_ALLOCATED || request->size < STATUS_HEADER_SIZE)
        return INVALID_FIELD;
    blocks = namespace_blocks(&ns->settings);
    if (lba >= blocks)
        return LBA_OUT_OF_RANGE;
    list_allocated(request, ns, lba, length ? MIN(lba + length, blocks) : blocks);
    return SUCCESS;
}
