#include "cursor.h"

void cursor_begin_pass(struct cursor *cursor, enum pass pass)
{
    uint64_t start = pass == PASS_COPY ? cursor->status->written.position : 0;

    cursor->pass = pass;
    cursor->issued = cursor->retired = cursor->vouched = cursor->furthest = start;
    cursor->status->recheck = pass == PASS_RECHECK;
}

uint64_t cursor_goal(const struct cursor *cursor)
{
    return cursor->pass == PASS_RECHECK ? cursor->status->flushed.position
                                        : cursor->spec->ranges->total;
}

bool cursor_count(struct cursor *cursor, const struct piece *piece, struct engine_totals *totals)
{
    struct leg_progress *written = &cursor->status->written;

    cursor->retired += piece->length;
    if (cursor->pass == PASS_COPY)
        written->position = cursor->retired;
    if (cursor->pass == PASS_VERIFY)
        cursor->status->bytes_verified = cursor->retired;
    written->bytes_device += piece->made.bytes_device;
    written->bytes_host += piece->made.bytes_host;
    written->bytes_sparse += piece->made.bytes_sparse;
    written->bytes_skipped += piece->made.bytes_skipped;
    if (!written->bytes_different)
        written->first_difference = piece->made.first_difference;
    written->bytes_different += piece->made.bytes_different;
    totals->bytes_skipped += piece->made.bytes_skipped;
    *(piece->fast ? &totals->bytes_fast : &totals->bytes_device) += piece->made.bytes_device;
    totals->bytes_host += piece->made.bytes_host;
    totals->bytes_sparse += piece->made.bytes_sparse;
    if (cursor->retired <= cursor->furthest)
        return false;
    cursor->furthest = cursor->retired;
    return true;
}

/* Which path carried the bytes that are taken back is not known, but the sum stays right. */
void cursor_take_back(struct cursor *cursor, uint64_t position)
{
    struct leg_progress *flushed = &cursor->status->flushed;
    uint64_t *parts[] = {&flushed->bytes_host, &flushed->bytes_device, &flushed->bytes_sparse,
                         &flushed->bytes_skipped};

    for (size_t i = 0; i < ARRAY_SIZE(parts) && flushed->position > position; i++) {
        uint64_t taken = MIN(*parts[i], flushed->position - position);

        *parts[i] -= taken;
        flushed->position -= taken;
    }
    flushed->position = MIN(flushed->position, position); /* a rescue passes over some bytes */
    cursor->status->written = *flushed;
    trust_cut(&cursor->status->trust, flushed->position);
    cursor->retired = MIN(cursor->retired, flushed->position);
    if (cursor->pass == PASS_VERIFY && flushed->position < cursor_goal(cursor))
        cursor_begin_pass(cursor, PASS_COPY);
}
