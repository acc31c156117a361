/*
 * The ceiling: passthrough commands at a fixed depth and a final Flush, with nothing around them.
 *
 *   bare_loop copy|host SOURCE-NG DESTINATION-NG BYTES COMMAND-BYTES DEPTH
 *
 * Both namespaces have blocks of 512 bytes. For `copy`, format 2h must already be enabled.
 */
#include "reachd/base/util.h"
#include "reachd/nvme/io.h"

#include <err.h>
#include <fcntl.h>
#include <liburing.h>
#include <linux/nvme_ioctl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#define BLOCK 512
#define MAX_DEPTH 32
#define SLOT_SIZE (512 * KIB)
#define HUGE_PAGE (2 * MIB)

struct target {
    int fd;
    uint32_t nsid;
};

struct slot {
    uint8_t *data;
    uint64_t lba;
    uint32_t blocks;
    bool reading;
};

struct run {
    struct io_uring ring;
    struct target source, destination;
    bool offload;
    uint64_t next_lba, blocks, command_blocks;
    unsigned in_flight;
};

static struct target open_target(const char *path)
{
    int fd = open(path, O_RDWR | O_CLOEXEC), nsid = fd < 0 ? -1 : ioctl(fd, NVME_IOCTL_ID);

    if (nsid <= 0)
        err(EXIT_FAILURE, "%s", path);
    return (struct target){fd, (uint32_t)nsid};
}

static void submit(struct run *run, int fd, struct nvme_command command, struct slot *slot,
                   size_t length)
{
    struct io_uring_sqe *sqe = io_uring_get_sqe(&run->ring);
    struct nvme_uring_cmd payload = {.opcode = command.opcode,
                                     .nsid = command.nsid,
                                     .addr = length ? (uintptr_t)slot->data : 0,
                                     .data_len = (uint32_t)length,
                                     .cdw10 = command.cdw10,
                                     .cdw11 = command.cdw11,
                                     .cdw12 = command.cdw12};

    memset(sqe, 0, 2 * sizeof(*sqe));
    sqe->opcode = IORING_OP_URING_CMD;
    sqe->fd = fd;
    sqe->cmd_op = NVME_URING_CMD_IO;
    memcpy((uint8_t *)sqe + offsetof(struct io_uring_sqe, cmd), &payload, sizeof(payload));
    io_uring_sqe_set_data(sqe, slot);
    run->in_flight++;
}

static void advance(struct run *run, struct slot *slot)
{
    const struct target *from = &run->source, *to = &run->destination;

    if (slot->reading) {
        slot->reading = false;
        submit(run, to->fd, command_write(to->nsid, slot->lba, slot->blocks), slot,
               slot->blocks * BLOCK);
        return;
    }
    slot->lba = run->next_lba;
    slot->blocks = (uint32_t)MIN(run->command_blocks, run->blocks - run->next_lba);
    run->next_lba += slot->blocks;
    if (slot->blocks == 0)
        return;
    if (run->offload) {
        copy_source_encode(slot->data, 2,
                           &(struct copy_source){from->nsid, slot->lba, slot->blocks, false});
        submit(run, to->fd, command_copy(to->nsid, slot->lba, 1, 2), slot, copy_source_size(2));
    } else {
        slot->reading = true;
        submit(run, from->fd, command_read(from->nsid, slot->lba, slot->blocks), slot,
               slot->blocks * BLOCK);
    }
}

static void drain(struct run *run)
{
    while (run->in_flight > 0) {
        struct io_uring_cqe *cqe;

        io_uring_submit_and_wait(&run->ring, 1);
        while (io_uring_peek_cqe(&run->ring, &cqe) == 0) {
            struct slot *slot = io_uring_cqe_get_data(cqe);

            if (cqe->res != 0)
                errx(EXIT_FAILURE, "a command ended with %d", cqe->res);
            io_uring_cqe_seen(&run->ring, cqe);
            run->in_flight--;
            if (slot)
                advance(run, slot);
        }
    }
}

int main(int argc, char **argv)
{
    if (argc != 7)
        errx(2, "usage: bare_loop copy|host SOURCE DESTINATION BYTES COMMAND-BYTES DEPTH");

    struct run run = {.offload = strcmp(argv[1], "copy") == 0,
                      .source = open_target(argv[2]),
                      .destination = open_target(argv[3]),
                      .blocks = strtoull(argv[4], NULL, 10) / BLOCK,
                      .command_blocks = strtoull(argv[5], NULL, 10) / BLOCK};
    size_t depth = MIN(strtoul(argv[6], NULL, 10), MAX_DEPTH);
    size_t slot_size = run.offload ? 4 * KIB : SLOT_SIZE,
           size = align_up(depth * slot_size, HUGE_PAGE);
    uint8_t *memory = aligned_alloc(HUGE_PAGE, size);
    struct slot slots[MAX_DEPTH] = {0};

    if (!memory || (!run.offload && run.command_blocks * BLOCK > SLOT_SIZE) ||
        io_uring_queue_init(MAX_DEPTH, &run.ring, IORING_SETUP_SQE128 | IORING_SETUP_CQE32) < 0)
        errx(EXIT_FAILURE, "cannot set up the ring and its buffers");
    madvise(memory, size, run.offload ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
    for (size_t i = 0; i < depth; i++) {
        slots[i].data = memory + i * slot_size;
        advance(&run, &slots[i]);
    }
    drain(&run);
    submit(&run, run.destination.fd, command_flush(run.destination.nsid), NULL, 0);
    drain(&run);
    free(memory);
    return EXIT_SUCCESS;
}
