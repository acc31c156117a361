/*
 * Copies a device in many small jobs, all over one connection, and waits until each is done.
 *
 *   many_jobs SOCKET SOURCE DESTINATION JOBS JOB-BYTES
 */
#include "reachd/control/protocol.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>

/* Calls that wait for their replies; few enough that neither side's socket buffer fills. */
#define WINDOW 256

struct session {
    FILE *calls, *replies;
    char **arguments;
    uint64_t job_bytes;
    char *line;
    size_t line_size;
};

static void call_run(struct session *session, size_t job)
{
    uintmax_t offset = job * session->job_bytes;

    fprintf(session->calls,
            "{\"method\":\"io.reachd.Manager.Run\",\"parameters\":{\"source\":\"%s\","
            "\"destinations\":[\"%s\"],\"src_offset\":%ju,\"dst_offset\":%ju,\"length\":%ju}}%c",
            session->arguments[2], session->arguments[3], offset, offset,
            (uintmax_t)session->job_bytes, 0);
}

static void expect_done(struct session *session)
{
    if (getdelim(&session->line, &session->line_size, '\0', session->replies) < 0)
        errx(EXIT_FAILURE, "the daemon hung up");

    json_object *reply = json_tokener_parse(session->line);
    if (!text_is(get_child(reply, "parameters"), "state", "done"))
        errx(EXIT_FAILURE, "%s", session->line);
    json_object_put(reply);
}

static void copy_all(struct session *session, size_t jobs)
{
    for (size_t sent = 0, answered = 0; answered < jobs; answered++) {
        if (sent - answered <= WINDOW / 2) {
            while (sent < jobs && sent - answered < WINDOW)
                call_run(session, sent++);
            fflush(session->calls);
        }
        expect_done(session);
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
                              .job_bytes = strtoull(argv[5], NULL, 10)};
    copy_all(&session, jobs);
    free(session.line);
    return EXIT_SUCCESS;
}
