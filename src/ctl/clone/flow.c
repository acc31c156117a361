#include "flow.h"

#include "decoder.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHUNK (256 * KIB)
#define PIPE_SIZE MIB

static int failed(const char *action, struct error *error)
{
    return error_set(error, EIO, "cannot %s: %s", action, strerror(errno));
}

bool flow_await(int stop, int fd, short events)
{
    struct pollfd fds[] = {{stop, POLLIN, 0}, {fd, events, 0}};

    while (poll(fds, ARRAY_SIZE(fds), -1) < 0 && errno == EINTR)
        continue;
    return !fds[0].revents;
}

bool flow_write(int stop, int fd, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, (const uint8_t *)data + done, size - done);

        if (written < 0 && (errno != EAGAIN || !flow_await(stop, fd, POLLOUT)))
            return false;
        done += (size_t)MAX(written, 0);
    }
    return true;
}

int flow_start_thread(pthread_t *thread, void *(*run)(void *), void *data, struct error *error)
{
    sigset_t all, usual;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    errno = pthread_create(thread, NULL, run, data);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    return errno ? failed("start a thread", error) : 0;
}

int flow_make_pipe(int ends[2], struct error *error)
{
    if (pipe2(ends, O_CLOEXEC) < 0)
        return failed("make a pipe", error);
    fcntl(ends[1], F_SETPIPE_SZ, PIPE_SIZE);
    fcntl(ends[1], F_SETFL, O_NONBLOCK);
    return 0;
}

static ssize_t read_some(int stop, int fd, void *data, size_t size)
{
    errno = ECANCELED;
    return flow_await(stop, fd, POLLIN) ? read(fd, data, size) : -1;
}

static int check_digest(EVP_MD_CTX *digest, const uint8_t *expected, struct error *error)
{
    uint8_t found[EVP_MAX_MD_SIZE] = {0};
    char text[2 * SHA256_SIZE + 1];

    if (EVP_DigestFinal_ex(digest, found, NULL) && memcmp(found, expected, SHA256_SIZE) == 0)
        return 0;
    for (size_t i = 0; i < SHA256_SIZE; i++)
        snprintf(text + 2 * i, 3, "%02x", found[i]);
    return error_set(error, EINVAL, "its SHA-256 checksum is %s, not the one given with --sha256",
                     text);
}

/* Passes everything on, to nowhere if `to` is -1. */
static int feed(const struct feeder *feeder, struct error *error)
{
    EVP_MD_CTX *digest = feeder->sha256 ? EVP_MD_CTX_new() : NULL;
    uint8_t *chunk = xcalloc(CHUNK, 1);
    const uint8_t *data = feeder->head;
    ssize_t size = (ssize_t)feeder->head_size;
    int result = 0;

    if (feeder->sha256 && !(digest && EVP_DigestInit_ex(digest, EVP_sha256(), NULL)))
        result = error_set(error, ENOTSUP, "OpenSSL offers no SHA-256");
    for (bool more = true; more && result == 0; more = size > 0) {
        if (digest)
            EVP_DigestUpdate(digest, data, (size_t)size);
        if (feeder->to >= 0 && !flow_write(feeder->stop, feeder->to, data, (size_t)size))
            result = failed("pass it on", error);
        else if ((size = read_some(feeder->stop, feeder->from, chunk, CHUNK)) < 0)
            result = failed("read it", error);
        data = chunk;
    }
    if (result == 0 && digest)
        result = check_digest(digest, feeder->sha256, error);
    EVP_MD_CTX_free(digest);
    free(chunk);
    return result;
}

static void *run_feeder(void *data)
{
    struct feeder *feeder = data;

    feed(feeder, &feeder->error);
    close(feeder->from);
    close(feeder->to);
    return NULL;
}

/* Gives what the flow has been reading from to a feeder. */
static struct feeder feeder_for(const struct flow *flow, int to)
{
    return (struct feeder){.from = flow->fd,
                           .to = to,
                           .stop = flow->stop,
                           .head = flow->head,
                           .head_size = flow->head_size};
}

static void become(struct flow *flow, int fd, bool is_file)
{
    flow->fd = fd;
    flow->is_file = is_file;
    flow->head = NULL;
    flow->head_size = 0;
    flow->ended = false;
}

/* The flow becomes a pipe that nothing has been read from. */
static int start_feeder(struct flow *flow, struct feeder *feeder, const uint8_t *sha256,
                        struct error *error)
{
    int ends[2];

    if (flow_make_pipe(ends, error) < 0)
        return -EIO;
    *feeder = feeder_for(flow, ends[1]);
    feeder->sha256 = sha256;
    become(flow, ends[0], false);

    int result = flow_start_thread(&feeder->thread, run_feeder, feeder, error);
    feeder->running = result == 0;
    return result;
}

int flow_open(struct flow *flow, int fd, struct error *error)
{
    struct stat status;

    *flow = (struct flow){.fd = fd, .stop = eventfd(0, EFD_CLOEXEC)};
    if (fd < 0 || flow->stop < 0 || fstat(fd, &status) < 0)
        return failed("open it", error);
    flow->is_file =
        (S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)) && lseek(fd, 0, SEEK_CUR) == 0;

    /* From here on, whatever is not a file is a pipe. */
    if (flow->is_file || S_ISFIFO(status.st_mode))
        return 0;
    return start_feeder(flow, &flow->layers[flow->layer_count++].feeder, NULL, error);
}

int flow_expect_sha256(struct flow *flow, const uint8_t *sha256, struct error *error)
{
    if (!flow->is_file)
        return start_feeder(flow, &flow->layers[flow->layer_count++].feeder, sha256, error);

    struct feeder reader = feeder_for(flow, -1);
    reader.sha256 = sha256;

    int result = feed(&reader, error);
    lseek(flow->fd, 0, SEEK_SET);
    return result;
}

int flow_peek(struct flow *flow, size_t size, struct error *error)
{
    flow->head = xreallocarray(flow->head, MAX(size, flow->head_size), 1);
    while (flow->head_size < size && !flow->ended) {
        ssize_t more =
            read_some(flow->stop, flow->fd, flow->head + flow->head_size, size - flow->head_size);

        if (more < 0)
            return failed("read it", error);
        flow->head_size += (size_t)more;
        flow->ended = more == 0;
    }
    return 0;
}

int flow_decode(struct flow *flow, const struct container *container, struct error *error)
{
    struct layer *layer = &flow->layers[flow->layer_count++];
    int result = flow->is_file ? 0 : start_feeder(flow, &layer->feeder, NULL, error);

    if (result == 0)
        result = decoder_start(&layer->decoder, container, flow->fd, error);
    if (result < 0)
        return result;
    close(flow->fd);
    become(flow, layer->decoder.output, false);
    layer->decoder.output = 0;
    return 0;
}

int flow_spool(struct flow *flow, struct error *error)
{
    const char *directory = getenv("TMPDIR") ?: "/var/tmp";
    char *path = xasprintf("%s/reachctl-XXXXXX", directory);
    struct feeder spooler = feeder_for(flow, mkostemp(path, O_CLOEXEC));
    int result = spooler.to < 0 ? failed("make a file", error) : 0;

    if (result == 0)
        unlink(path);
    free(path);
    if (result < 0 || feed(&spooler, error) < 0)
        result = error_set(error, EIO, "it has to be unpacked in %s ($TMPDIR) first: %s", directory,
                           error->message);
    if (result == 0)
        result = flow_finish(flow, error);
    close(spooler.from);
    free(spooler.head);
    become(flow, spooler.to, true);
    lseek(flow->fd, 0, SEEK_SET);
    return result;
}

static void join_feeder(struct feeder *feeder)
{
    if (feeder->running)
        pthread_join(feeder->thread, NULL);
    feeder->running = false;
}

/* A layer that fails makes those before it fail too, by no longer reading, so the last counts. */
int flow_finish(struct flow *flow, struct error *error)
{
    for (size_t i = flow->layer_count; i--;) {
        struct layer *layer = &flow->layers[i];

        if (layer->decoder.pid && helper_wait(&layer->decoder, error) != 0)
            return error_set(error, EIO, "it is corrupt or cut short: %s", error->message);
        join_feeder(&layer->feeder);
        if (layer->feeder.error.code) {
            *error = layer->feeder.error;
            return -error->code;
        }
    }
    return 0;
}

void flow_stop(struct flow *flow)
{
    if (flow->stop > 0)
        eventfd_write(flow->stop, 1);
}

void flow_close(struct flow *flow)
{
    flow_stop(flow);
    for (size_t i = 0; i < flow->layer_count; i++) {
        join_feeder(&flow->layers[i].feeder);
        free(flow->layers[i].feeder.head);
        helper_close(&flow->layers[i].decoder);
    }
    if (flow->fd > 0)
        close(flow->fd);
    if (flow->stop > 0)
        close(flow->stop);
    free(flow->head);
    *flow = (struct flow){0};
}
