/* Gives a reservation up. This needs no end, since the job that took it may be long over. */
#include "../engine.h"
#include "../io.h"
#include "reachd/copy/reservation.h"
#include "reachd/nvme/status.h"
#include "survey.h"

#include <stdlib.h>

struct release {
    struct survey survey;
    uint64_t key;
    void (*done)(void *context, const struct error *error);
    void *context;
};

static void finish(struct survey *survey, const struct error *error)
{
    struct release *release = container_of(survey, struct release, survey);

    survey_finish(survey);
    release->done(release->context, error);
    free(release);
}

static void unregistered(struct survey *survey, int status)
{
    struct error error;

    error_format(&error, EIO, "%s",
                 status == IO_NOT_SENT ? "there is no path to it" : status_describe(status).text);
    finish(survey, status != 0 ? &error : NULL);
}

/* Where Linux chooses among several hosts' paths, the command may have to be tried again. */
static const struct survey_path *find_path(const struct survey *survey,
                                           const struct host_identity *host)
{
    const struct survey_path *path = survey_find_port(survey, host);

    for (size_t i = 0; !path && i < survey->path_count; i++) {
        if (hosts_are_equal(&survey->paths[i].host, host))
            path = &survey->paths[i];
    }
    return path;
}

static void surveyed(struct survey *survey, int status)
{
    uint64_t key = container_of(survey, struct release, survey)->key;
    struct registrant ours;
    struct error error;

    if (status != 0 || !reservation_find_key(&survey->report, key, &ours)) {
        unregistered(survey, status);
        return;
    }

    const struct survey_path *path = find_path(survey, &ours.host);
    if (path) {
        survey_send(survey, path->port_id, command_unregister(survey->ns->nsid, key, survey->keys),
                    unregistered);
        return;
    }
    error_format(&error, EIO, "no path to it has the %s", host_describe(&ours.host).text);
    finish(survey, &error);
}

void reservation_release(struct engine *engine, struct nvme_namespace *ns, uint64_t key,
                         void (*done)(void *context, const struct error *error), void *context)
{
    struct release *release = xcalloc(1, sizeof(*release));

    *release = (struct release){.key = key, .done = done, .context = context};
    survey_init(&release->survey, engine->loop, ns, true);
    survey_read(&release->survey, surveyed);
}
