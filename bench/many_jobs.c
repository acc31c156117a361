/*
 * Copies a device in many small jobs, all over one connection, and waits until each is done.
 *
 *   many_jobs SOCKET SOURCE DESTINATION JOBS JOB-BYTES
 */
#include "reachd/base/util.h"

#include <err.h>
#include <json-c/json.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

/* Calls that wait for their replies; few enough that neither side's socket buffer fills. */
#define WINDOW 256

struct session {
    FILE *calls, *replies;
    char **arguments;
    uint64_t job_bytes;
    int64_t *ids;
    char *line;
    size_t line_size;
};

static void call_copy(struct session *session, size_t job)
{
    uintmax_t offset = job * session->job_bytes;

    fprintf(session->calls,
            "{\"method\":\"io.reachd.Manager.Copy\",\"parameters\":{\"source\":\"%s\","
            "\"destinations\":[\"%s\"],\"src_offset\":%ju,\"dst_offset\":%ju,\"length\":%ju}}%c",
            session->arguments[2], session->arguments[3], offset, offset,
            (uintmax_t)session->job_bytes, 0);
}

static void call_wait(struct session *session, size_t job)
{
    fprintf(session->calls, "{\"method\":\"io.reachd.Manager.Wait\",\"parameters\":{\"id\":%jd}}%c",
            (intmax_t)session->ids[job], 0);
}

static void take_reply(struct session *session, size_t job, bool must_be_done)
{
    if (getdelim(&session->line, &session->line_size, '\0', session->replies) < 0)
        errx(EXIT_FAILURE, "the daemon hung up");

    json_object *reply = json_tokener_parse(session->line), *id, *state;
    if (json_pointer_get(reply, "/parameters/job/id", &id) < 0 ||
        json_pointer_get(reply, "/parameters/job/state", &state) < 0 ||
        (must_be_done && strcmp(json_object_get_string(state), "done") != 0))
        errx(EXIT_FAILURE, "%s", session->line);
    session->ids[job] = json_object_get_int64(id);
    json_object_put(reply);
}

static void call_for_all(struct session *session, size_t jobs,
                         void (*call)(struct session *, size_t))
{
    for (size_t sent = 0, answered = 0; answered < jobs; answered++) {
        if (sent - answered <= WINDOW / 2) {
            while (sent < jobs && sent - answered < WINDOW)
                call(session, sent++);
            fflush(session->calls);
        }
        take_reply(session, answered, call == call_wait);
    }
}

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    if (argc != 6)
        errx(2, "usage: many_jobs SOCKET SOURCE DESTINATION JOBS JOB-BYTES");
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", argv[1]);
    if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        err(EXIT_FAILURE, "%s", argv[1]);

    size_t jobs = strtoul(argv[4], NULL, 10);
    struct session session = {.calls = fdopen(fd, "w"),
                              .replies = fdopen(fd, "r"),
                              .arguments = argv,
                              .job_bytes = strtoull(argv[5], NULL, 10),
                              .ids = xcalloc(jobs, sizeof(int64_t))};
    call_for_all(&session, jobs, call_copy);
    call_for_all(&session, jobs, call_wait);
    free(session.ids);
    free(session.line);
    return EXIT_SUCCESS;
}
