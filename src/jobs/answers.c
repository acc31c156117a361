/* Small errands that closing must wait for: answers to callers, and descriptors to close. */
#include "task.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

struct answer {
    struct deferred deferred;
    struct jobs *jobs;
    job_callback *done;
    void *context;
    uint64_t id; /* 0 if `error` follows */
    struct error error[];
};

static void deliver(struct deferred *deferred)
{
    struct answer *answer = container_of(deferred, struct answer, deferred);
    struct jobs *jobs = answer->jobs;
    struct record *record = store_find(&jobs->store, answer->id);
    struct error forgotten;

    if (record) {
        answer->done(answer->context, view_job(jobs, record), NULL);
    } else if (answer->id) {
        error_format(&forgotten, ESRCH, "job %" PRIu64 " has left the history", answer->id);
        answer->done(answer->context, NULL, &forgotten);
    } else {
        answer->done(answer->context, NULL, answer->error);
    }
    free(answer);
    jobs_let_go(jobs);
}

void jobs_answer(struct jobs *jobs, job_callback *done, void *context, uint64_t id,
                 const struct error *error)
{
    struct answer *answer = xcalloc(1, sizeof(*answer) + (error ? sizeof(*error) : 0));

    *answer = (struct answer){{.run = deliver}, jobs, done, context, error ? 0 : id};
    if (error)
        answer->error[0] = *error;
    jobs->outstanding++;
    loop_defer(jobs->loop, &answer->deferred);
}

struct disposal {
    struct work work;
    struct jobs *jobs;
    int fd;
};

static void close_file(struct work *work)
{
    close(container_of(work, struct disposal, work)->fd);
}

static void file_closed(struct work *work)
{
    struct disposal *disposal = container_of(work, struct disposal, work);

    jobs_let_go(disposal->jobs);
    free(disposal);
}

void jobs_drop_files(struct jobs *jobs, const struct named_end *files, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (files[i].fd < 0)
            continue;

        struct disposal *disposal = xcalloc(1, sizeof(*disposal));

        *disposal = (struct disposal){{.run = close_file, .done = file_closed}, jobs, files[i].fd};
        jobs->outstanding++;
        loop_offload(jobs->loop, &disposal->work);
    }
}
