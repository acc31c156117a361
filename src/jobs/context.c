#include "context.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

int jobs_check_open(const struct jobs *jobs, struct error *error)
{
    return jobs->closed ? error_set(error, ESHUTDOWN, "the daemon is shutting down") : 0;
}

void jobs_let_go(struct jobs *jobs)
{
    if (--jobs->outstanding == 0 && jobs->closed)
        loop_defer(jobs->loop, &jobs->drained);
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

void jobs_drop_file(struct jobs *jobs, int fd)
{
    if (fd < 0)
        return;

    struct disposal *disposal = xcalloc(1, sizeof(*disposal));

    *disposal = (struct disposal){{.run = close_file, .done = file_closed}, jobs, fd};
    jobs->outstanding++;
    loop_offload(jobs->loop, &disposal->work);
}

void jobs_drop_shortcut(struct jobs *jobs, struct shortcut *shortcut)
{
    if (!shortcut)
        return;
    jobs_drop_file(jobs, shortcut->fd);
    ranges_free(&shortcut->extents);
    free(shortcut);
}
