#include "bypass.h"

#include "volume_end.h"

#include <assert.h>
#include <libnvme.h>
#include <stdlib.h>

/* For the leases of both ends to be open at once. */
#define MAX_WAITS 4

/* While the command is out, the operation is that of the namespace, and this remembers the rest. */
struct bypass {
    struct offload translated;
    struct io *io;
    struct end *end;
    uint64_t offset;
    struct offload *offload;
    void (*done)(struct io *io);
    struct lease_waiter waiter;
    unsigned waits;
};

static struct lease *lease_of(const struct end *end)
{
    return end->volume ? &volume_of(end)->lease : NULL;
}

/* Asks both, so that they open together. Returns one that is not open, or NULL. */
static struct lease *want_leases(const struct end *from, const struct end *to)
{
    struct lease *leases[] = {lease_of(from), lease_of(to)}, *shut = NULL;

    for (size_t i = 0; i < ARRAY_SIZE(leases); i++) {
        if (leases[i] && !lease_want(leases[i]))
            shut = leases[i];
    }
    return shut;
}

bool bypass_is_open(const struct end *from, const struct end *to)
{
    return !want_leases(from, to);
}

static bool continues(const struct extent_pair *first, uint64_t done,
                      const struct extent_pair *next)
{
    return !next->obstacle && next->from == first->from && next->to == first->to &&
           next->to_offset == first->to_offset + done;
}

void bypass_fit(struct offload *offload, const struct end *to, uint32_t grain)
{
    struct end_pair ends = {offload->from, to, grain};
    struct extent_pair first = extent_pair_at(&ends, offload->ranges[0]);
    uint64_t done = 0;

    assert(!first.obstacle);
    offload->volumes_version = volumes_version(offload->from, to);
    for (size_t i = 0; i < offload->count; i++) {
        struct range *range = &offload->ranges[i];
        struct extent_pair pair = extent_pair_at(&ends, *range);

        if (!continues(&first, done, &pair)) {
            offload->count = i;
        } else if (pair.length < range->length) {
            range->length = pair.length;
            offload->count = i + 1;
        }
        done += range->length;
    }
}

/* Checks again what bypass_fit() saw to, since a slip here would write to another volume. */
static bool translate(struct bypass *bypass, struct extent_pair *first)
{
    const struct offload *offload = bypass->offload;
    const struct end *from = offload->from, *to = bypass->end;
    struct end_pair ends = {from, to, MAX(from->format.block_size, to->format.block_size)};
    uint64_t done = 0;

    bypass->translated = *offload;
    for (size_t i = 0; i < offload->count; i++) {
        struct range range = {offload->ranges[i].source, bypass->offset + done,
                              offload->ranges[i].length};
        struct extent_pair pair = extent_pair_at(&ends, range);

        if (i == 0)
            *first = pair;
        if (!continues(first, done, &pair) || pair.length < range.length)
            return false;
        bypass->translated.ranges[i] =
            (struct range){pair.from_offset, pair.to_offset, pair.length};
        done += pair.length;
    }
    bypass->translated.from = first->from;
    return done > 0;
}

/* Whether the host gave the command up, so that the controller may still be working on it. */
static bool was_lost(int status)
{
    return status == -EINTR || status == -ENOTCONN || status == -ENODEV ||
           (status_type(status) == NVME_SCT_PATH && status_code(status) >= NVME_SC_HOST_PATH_ERROR);
}

static void leave(const struct end *end, int status)
{
    struct lease *lease = lease_of(end);

    if (lease)
        lease_leave(lease, was_lost(status) ? lease->reading.lineage.linger : 0);
}

static void command_done(struct io *io)
{
    struct bypass *bypass = container_of(io->offload, struct bypass, translated);

    io->end = bypass->end;
    io->offset = bypass->offset;
    io->offload = bypass->offload;
    io->done = bypass->done;
    free(bypass);
    leave(io->offload->from, io->status);
    leave(io->end, io->status);
    io->done(io);
}

static void enter(const struct end *end, const struct end *beneath)
{
    if (!end->volume)
        return;
    lease_enter(lease_of(end));
    beneath_use(&volume_of(end)->beneath, beneath);
}

static void send_command(struct bypass *bypass, const struct extent_pair *pair)
{
    struct io *io = bypass->io;

    enter(bypass->offload->from, pair->from);
    enter(bypass->end, pair->to);
    io->end = pair->to;
    io->offset = pair->to_offset;
    io->offload = &bypass->translated;
    io->done = command_done;
    io->end->ops->start(io);
}

/* It waits with neither lease entered, so it keeps no lock from being given back. */
static void try_to_send(struct lease_waiter *waiter)
{
    struct bypass *bypass = container_of(waiter, struct bypass, waiter);
    const struct end *from = bypass->offload->from;
    bool current = bypass->offload->volumes_version == volumes_version(from, bypass->end);
    struct lease *shut = want_leases(from, bypass->end);
    struct extent_pair pair = {0};

    if (current && shut && bypass->waits++ < MAX_WAITS) {
        lease_wait(shut, waiter);
    } else if (current && !shut && translate(bypass, &pair)) {
        send_command(bypass, &pair);
    } else {
        io_finish_soon(bypass->io, IO_NOT_SENT);
        free(bypass);
    }
}

void bypass_start(struct io *io)
{
    struct bypass *bypass = xcalloc(1, sizeof(*bypass));

    bypass->io = io;
    bypass->end = io->end;
    bypass->offset = io->offset;
    bypass->offload = io->offload;
    bypass->done = io->done;
    bypass->waiter.done = try_to_send;
    try_to_send(&bypass->waiter);
}
