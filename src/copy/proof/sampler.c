#include "sampler.h"

#include "reachd/base/digest.h"
#include "reachd/nvme/protection.h"

#define HALF (BUFFER_SIZE / 2)
#define SAMPLE_BYTES (4 * KIB)
#define FEW_RANGES 8 /* with more, a sample is a single block */

static struct end *destination_of(const struct sampler *sampler)
{
    return leg_destination(sampler->step->pieces->leg);
}

static void read_end(struct sampler *sampler, struct end *end, uint64_t offset, uint64_t half,
                     void (*done)(struct io *io))
{
    struct step *step = sampler->step;

    step->copy->engine->totals.bytes_sampled += sampler->span.length;
    step_submit(step, &sampler->io,
                &(struct io){.kind = IO_READ,
                             .end = end,
                             .offset = offset,
                             .length = sampler->span.length,
                             .data = step->slice.data + half,
                             .is_sample = true,
                             .done = done});
}

static void destination_read(struct io *io)
{
    struct sampler *sampler = container_of(io, struct sampler, io);

    sampler->done(sampler);
}

static void source_read(struct io *io)
{
    struct sampler *sampler = container_of(io, struct sampler, io);

    sampler->has_source = io->status == 0;
    if (sampler->has_source && sampler->reads_destination)
        read_end(sampler, destination_of(sampler), sampler->span.destination, HALF,
                 destination_read);
    else
        sampler->done(sampler);
}

void sampler_read(struct sampler *sampler, struct range span, bool destination_too,
                  void (*done)(struct sampler *sampler))
{
    sampler->span = span;
    sampler->reads_destination = destination_too;
    sampler->done = done;
    read_end(sampler, sampler->step->offload->from, span.source, 0, source_read);
}

/* Blocks with reference tags are offloaded only to the same LBA, so no tag has to be moved. */
uint64_t sampler_same_bytes(const struct sampler *sampler)
{
    const uint8_t *data = sampler->step->slice.data;

    return format_first_difference(&destination_of(sampler)->format, data, data + HALF,
                                   sampler->span.length);
}

static uint64_t digest_of(const struct sampler *sampler, const uint8_t *data)
{
    const struct block_format *format = &destination_of(sampler)->format;
    uint64_t length = format_buffer_size(format, sampler->span.length), digest = 0;

    for (uint64_t at = 0; at < length; at += sizeof(uint64_t)) {
        uint64_t word = 0;

        memcpy(&word, data + at, MIN(sizeof(word), length - at));
        digest = digest_number(digest, word);
    }
    return digest;
}

uint64_t sampler_source_digest(const struct sampler *sampler)
{
    return digest_of(sampler, sampler->step->slice.data);
}

uint64_t sampler_destination_digest(const struct sampler *sampler)
{
    return digest_of(sampler, sampler->step->slice.data + HALF);
}

uint64_t sample_bytes(const struct copy *copy)
{
    return MAX(copy->grain, SAMPLE_BYTES);
}

struct range sampler_place(const struct sampler *sampler, struct range range, uint64_t into)
{
    const struct step *step = sampler->step;
    uint64_t wanted =
        step->offload->count > FEW_RANGES ? step->copy->grain : sample_bytes(step->copy);
    uint64_t length = MIN(wanted, range.length);

    into = align_down(MIN(into, range.length - length), destination_of(sampler)->format.block_size);
    return (struct range){range.source + into, range.destination + into, length};
}

struct range sampler_stretch(const struct sampler *sampler, struct range range, uint64_t into)
{
    struct access from, to;

    if (!end_access(sampler->step->offload->from, &from) ||
        !end_access(destination_of(sampler), &to))
        return (struct range){0};

    uint64_t space = MIN(HALF, MIN(from.max_transfer, to.max_transfer));
    uint64_t length = step_transfer_length(sampler->step->copy, space, space);
    return (struct range){range.source + into, range.destination + into,
                          MIN(length, range.length - into)};
}
