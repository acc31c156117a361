/*
 * Submission never blocks the loop: io_uring first tries a command without waiting, and hands it to
 * a thread of the kernel's if the queue is frozen or out of tags.
 */
#include "node.h"

#include "reachd/nvme/status.h"

#include <errno.h>
#include <linux/nvme_ioctl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/utsname.h>
#include <unistd.h>

#define STATUS_ANA_FIRST 0x301
#define STATUS_ANA_LAST 0x303
#define STATUS_HOST_FIRST 0x370
#define STATUS_HOST_LAST 0x37f

enum path_news path_news_of(int result)
{
    if (result == -EINTR || result == -ECANCELED || result == -ENOTCONN)
        return PATH_LOST;
    /* EIO: the driver ended the command without sending it, as it does for a dead controller. */
    if (result == -ENODEV || result == -ENXIO || result == -EIO)
        return PATH_ABSENT;

    int status = status_value(result);

    if (status >= STATUS_HOST_FIRST && status <= STATUS_HOST_LAST)
        return PATH_LOST;
    return status >= STATUS_ANA_FIRST && status <= STATUS_ANA_LAST ? PATH_ANA : PATH_FINE;
}

/* The last close of a removed device tears down its queues, which takes time. */
static void close_descriptor(struct work *work)
{
    struct node *node = container_of(work, struct node, closing);

    if (node->fd >= 0)
        close(node->fd);
}

static void free_node(struct work *work)
{
    struct node *node = container_of(work, struct node, closing);
    struct nodes *nodes = node->nodes;

    free(node);
    nodes->count--;
    nodes->closed(nodes);
}

static void close_if_unused(struct node *node)
{
    if (node->users || node->in_flight)
        return;
    node->closing = (struct work){.run = close_descriptor, .done = free_node};
    loop_offload(node->nodes->loop, &node->closing);
}

static struct node *node_of(const struct request *request)
{
    return container_of(request->channel, struct node, channel);
}

static void finish(struct request *request, int status, enum path_news news)
{
    struct node *node = node_of(request);

    if (news != PATH_FINE && node->users)
        node->nodes->path_changed(node->nodes, node, news);
    request->status = news == PATH_LOST || news == PATH_ABSENT ? -ENOTCONN : status;
    request->done(request);
    node->in_flight--;
    close_if_unused(node);
}

/* With no path, a multipath node fails commands as invalid. This ioctl only looks for one. */
static bool has_no_path(const struct node *node)
{
    return node->kind == NODE_MULTIPATH && ioctl(node->fd, NVME_IOCTL_ID) < 0 &&
           errno == EWOULDBLOCK;
}

static void finish_with(struct request *request, const struct io_uring_cqe *cqe)
{
    bool no_path = cqe->res == -EINVAL && has_no_path(node_of(request));

    request->result = cqe->res < 0 ? 0 : (uint32_t)cqe->big_cqe[0];
    finish(request, cqe->res, no_path ? PATH_ABSENT : path_news_of(cqe->res));
}

static void on_refused(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    (void)cqe;
    finish(container_of(op, struct request, op), -ENOTCONN, PATH_ABSENT);
}

static void send_command(struct request *request, bool registered)
{
    struct node *node = node_of(request);
    struct io_uring_sqe *sqe = loop_prepare(node->nodes->loop, &request->op);
    const struct nvme_command *command = &request->command;
    struct nvme_uring_cmd passthrough = {
        .opcode = command->opcode,
        .nsid = command->nsid,
        .cdw2 = command->cdw2,
        .cdw3 = command->cdw3,
        .metadata = (uintptr_t)request->metadata,
        .addr = (uintptr_t)request->data,
        .metadata_len = request->metadata_length,
        .data_len = request->data_length,
        .cdw10 = command->cdw10,
        .cdw11 = command->cdw11,
        .cdw12 = command->cdw12,
        .cdw13 = command->cdw13,
        .cdw14 = command->cdw14,
        .cdw15 = command->cdw15,
    };

    sqe->opcode = IORING_OP_URING_CMD;
    sqe->fd = node->fd;
    sqe->cmd_op = node->kind == NODE_ADMIN ? NVME_URING_CMD_ADMIN : NVME_URING_CMD_IO;
    if (registered) {
        sqe->uring_cmd_flags = IORING_URING_CMD_FIXED;
        sqe->buf_index = request->buffer_index;
    }
    memcpy((char *)sqe + offsetof(struct io_uring_sqe, cmd), &passthrough, sizeof(passthrough));
}

static void on_second_try(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct request *request = container_of(op, struct request, op);

    if (request->registered && cqe->res >= 0)
        node_of(request)->avoids_registered = true;
    finish_with(request, cqe);
}

/*
 * A command that failed with EINVAL never left the host, so it is safe to send again. That helps
 * if a path has come back since, and where Linux counts the pages of a whole registration against
 * the queue's segments.
 */
static void on_first_try(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct request *request = container_of(op, struct request, op);
    struct node *node = node_of(request);

    if (cqe->res != -EINVAL) {
        finish_with(request, cqe);
    } else if (has_no_path(node)) {
        finish(request, cqe->res, PATH_ABSENT);
    } else {
        op->done = on_second_try;
        send_command(request, false);
    }
}

static void submit(struct channel *channel, struct request *request)
{
    struct node *node = container_of(channel, struct node, channel);

    request->channel = channel;
    request->result = 0;
    node->in_flight++;
    if (node->fd < 0 || !node->users) {
        request->op.done = on_refused;
        loop_prepare(node->nodes->loop, &request->op)->opcode = IORING_OP_NOP;
        return;
    }
    request->op.done = on_first_try;
    send_command(request, request->registered && request->data_length && !node->avoids_registered);
}

/*
 * Before 6.3, Linux hands a registered huge page to the device as one segment for each 4 KiB,
 * which is slower than a plain buffer.
 */
static bool splits_registered_buffers(void)
{
    struct utsname system;

    return uname(&system) == 0 && strverscmp(system.release, "6.3") < 0;
}

struct node *node_acquire(struct nodes *nodes, enum node_kind kind, ino_t incarnation, int fd)
{
    struct node *node;

    LIST_FOREACH(node, &nodes->open, entry) {
        if (incarnation && node->incarnation == incarnation) {
            close(fd);
            node->users++;
            return node;
        }
    }
    node = xcalloc(1, sizeof(*node));
    *node = (struct node){.channel = {.submit = submit, .max_transfer = UINT32_MAX},
                          .nodes = nodes,
                          .kind = kind,
                          .fd = fd,
                          .incarnation = incarnation,
                          .users = 1,
                          .avoids_registered = splits_registered_buffers()};
    LIST_INSERT_HEAD(&nodes->open, node, entry);
    nodes->count++;
    return node;
}

void node_release(struct node *node)
{
    if (--node->users)
        return;
    LIST_REMOVE(node, entry);
    close_if_unused(node);
}
