/*
 * Socket messages. The input is all that a client sends, to the daemon's own server and jobs, with
 * no controllers. Each call must get a well-formed answer, and the connection must come to an end.
 */
#include "fuzz.h"
#include "strict_json.h"

#include "reachd/base/log.h"
#include "reachd/control/control.h"
#include "reachd/control/protocol.h"

#include <errno.h>
#include <ftw.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define FILE_COUNT 2
/* Turns of the loop without an answer after which a call counts as one that waits for events. */
#define PATIENCE 200

/* libFuzzer has no other place for what lasts from input to input. */
static struct {
    char directory[32];
    struct sockaddr_un address;
    struct loop *loop;
    int files[FILE_COUNT];
} server = {.directory = "/tmp/reachd-fuzz-XXXXXX"};

int LLVMFuzzerInitialize(int *argc, char ***argv);
int __wrap_caller_lookup(const char *user, struct caller *out, struct error *error);

/* Made-up names must not reach the machine's directory services. */
int __wrap_caller_lookup(const char *user, struct caller *out, struct error *error)
{
    *out = (struct caller){.uid = (uint8_t)user[0]};
    return user[0] == 'x' ? error_set(error, EINVAL, "no such user") : 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static void remove_directory(void)
{
    nftw(server.directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static void on_scanned(void *context)
{
    (void)context;
}

static int listen_privately(void)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

    server.address.sun_family = AF_UNIX;
    snprintf(server.address.sun_path, sizeof(server.address.sun_path), "%s/socket",
             server.directory);
    require(bind(fd, (struct sockaddr *)&server.address, sizeof(server.address)) == 0);
    require(listen(fd, 16) == 0);
    return fd;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    static const struct topology_options topology_options = {.no_kernel = true};
    static const struct jobs_options jobs_options = {.state_dir = server.directory};
    static const struct targets_options no_targets = {0};
    struct topology *topology;
    struct targets *targets;
    struct jobs *jobs;
    struct error error;

    (void)argc, (void)argv;
    require(mkdtemp(server.directory));
    atexit(remove_directory);
    log_init("fuzz", LOG_ERR);
    for (size_t i = 0; i < FILE_COUNT; i++) {
        server.files[i] = memfd_create("end", 0);
        require(ftruncate(server.files[i], 64 * KIB) == 0);
    }
    require(loop_open(&server.loop, &error) == 0);
    topology = topology_open(server.loop, &topology_options, on_scanned, NULL);
    require(targets_open(server.loop, topology, &no_targets, &targets, &error) == 0);
    require(jobs_open(server.loop, topology, &jobs_options, &jobs, &error) == 0);
    jobs_topology_changed(jobs);
    control_open(server.loop, topology, targets, jobs, listen_privately());
    return 0;
}

/* Copy and Run get no files: the jobs would pile up, and Explain makes the same checks. */
static void send_input(int fd, const uint8_t *data, size_t size)
{
    union {
        char bytes[CMSG_SPACE(sizeof(server.files))];
        struct cmsghdr header;
    } control = {.header = {.cmsg_len = CMSG_LEN(sizeof(server.files)),
                            .cmsg_level = SOL_SOCKET,
                            .cmsg_type = SCM_RIGHTS}};
    struct iovec vector = {(void *)data, size};
    struct msghdr message = {.msg_iov = &vector, .msg_iovlen = 1, .msg_control = &control};

    memcpy(control.bytes + CMSG_LEN(0), server.files, sizeof(server.files));
    if (!memmem(data, size, "Copy", strlen("Copy")) && !memmem(data, size, "Run", strlen("Run")))
        message.msg_controllen = sizeof(control.bytes);
    require(sendmsg(fd, &message, MSG_NOSIGNAL) >= 0);
    shutdown(fd, SHUT_WR);
}

/* Returns whether the server closed the connection. */
static bool collect_replies(int fd, FILE *replies)
{
    char bytes[16384];

    for (int quiet = 0; quiet < PATIENCE; quiet++) {
        ev_run(loop_ev(server.loop), EVRUN_NOWAIT);

        ssize_t size = recv(fd, bytes, sizeof(bytes), MSG_DONTWAIT);

        if (size == 0 || (size < 0 && errno != EAGAIN))
            return true;
        if (size > 0) {
            fwrite(bytes, 1, (size_t)size, replies);
            quiet = 0;
        }
    }
    return false;
}

/* Returns whether it ends a call. */
static bool check_reply(const char *text)
{
    json_object *reply = parse_strictly(text);
    bool last = !get_flag(reply, "continues");

    require(json_object_is_type(get_child(reply, "parameters"), json_type_object));
    require(!get_child(reply, "error") || strchr(get_text(reply, "error"), '.'));
    json_object_put(reply);
    return last;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    char *text;
    size_t length, calls = size && data[size - 1], answers = 0;
    FILE *replies = open_memstream(&text, &length);

    require(connect(fd, (struct sockaddr *)&server.address, sizeof(server.address)) == 0);
    send_input(fd, data, size);

    bool closed = collect_replies(fd, replies);

    close(fd);
    fclose(replies);
    for (size_t i = 0; i < size; i++)
        calls += !data[i];
    for (size_t at = 0; closed && at < length; at += strlen(text + at) + 1)
        answers += check_reply(text + at);
    /* "oneway" can also be spelt with escapes. */
    if (closed && !memmem(data, size, "oneway", strlen("oneway")) && !memmem(data, size, "\\u", 2))
        require(answers == calls);
    free(text);
    return 0;
}
