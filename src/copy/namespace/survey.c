#include "survey.h"

#include "flush.h"
#include "reachd/nvme/status.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_REPORT_SIZE (4 * KIB)

static struct survey *survey_of(struct request *request)
{
    return container_of(request, struct survey, request);
}

static void report_not_sent(struct deferred *deferred)
{
    struct survey *survey = container_of(deferred, struct survey, not_sent);

    survey->next(survey, IO_NOT_SENT);
}

void survey_init(struct survey *survey, struct loop *loop, struct nvme_namespace *ns,
                 bool wants_hosts)
{
    *survey = (struct survey){.ns = namespace_ref(ns),
                              .loop = loop,
                              .wants_hosts = wants_hosts,
                              .extended = true,
                              .size = FIRST_REPORT_SIZE,
                              .not_sent.run = report_not_sent};
}

void survey_finish(struct survey *survey)
{
    namespace_unref(survey->ns);
    free(survey->paths);
    free(survey->buffer);
}

static void submit(struct survey *survey, struct channel *channel, struct request request)
{
    survey->request = request;
    if (channel)
        channel->submit(channel, &survey->request);
    else
        loop_defer(survey->loop, &survey->not_sent);
}

static struct channel *channel_of(const struct survey *survey, uint64_t port_id)
{
    const struct port *port = usable_port(survey->ns, port_id);

    return port ? port->channel : NULL;
}

static void host_read(struct request *request);

/* The port is looked up again for each command, since the topology may have changed. */
static void read_next_host(struct survey *survey)
{
    if (survey->next_path == survey->path_count) {
        survey->next(survey, 0);
        return;
    }

    struct survey_path *path = &survey->paths[survey->next_path];
    const struct port *port = usable_port(survey->ns, path->port_id);
    bool exists = port && path->index < port->controller_count;
    submit(survey, exists ? port->controllers[path->index]->link->admin : NULL,
           (struct request){.command = command_get_host_id(survey->extended),
                            .data = memset(survey->keys, 0, sizeof(survey->keys)),
                            .data_length = survey->extended ? HOST_ID_BYTES : HOST_ID_BYTES / 2,
                            .done = host_read});
}

static void host_read(struct request *request)
{
    struct survey *survey = survey_of(request);

    if (request->status != 0) {
        survey->next(survey, request->status);
        return;
    }
    memcpy(survey->paths[survey->next_path++].host.id, survey->keys, HOST_ID_BYTES);
    read_next_host(survey);
}

static void list_paths(struct survey *survey)
{
    const struct port *port;

    TAILQ_FOREACH(port, &survey->ns->ports, entry) {
        for (size_t i = 0; port->usable && i < port->controller_count; i++) {
            survey->paths =
                xreallocarray(survey->paths, survey->path_count + 1, sizeof(*survey->paths));
            survey->paths[survey->path_count++] =
                (struct survey_path){port->id, i, {.controller = port->controllers[i]->id}};
        }
    }
}

static void report_read(struct request *request);

static void read_report(struct survey *survey)
{
    free(survey->buffer);
    survey->buffer = xcalloc(1, survey->size);
    submit(survey, channel_of(survey, 0),
           (struct request){.command = command_reservation_report(
                                survey->ns->nsid, (uint32_t)survey->size, survey->extended),
                            .data = survey->buffer,
                            .data_length = (uint32_t)survey->size,
                            .done = report_read});
}

/* A subsystem whose hosts have 64-bit IDs refuses the extended format. */
static void report_read(struct request *request)
{
    struct survey *survey = survey_of(request);
    int value = status_value(request->status);

    if (survey->extended && (value == STATUS_HOST_ID_FORMAT || value == STATUS_INVALID_FIELD)) {
        survey->extended = false;
        read_report(survey);
        return;
    }
    if (request->status != 0) {
        survey->next(survey, request->status);
        return;
    }

    size_t whole =
        reservation_report_parse(survey->buffer, survey->size, survey->extended, &survey->report);
    if (whole > survey->size) {
        survey->size = align_up(whole, FIRST_REPORT_SIZE);
        read_report(survey);
        return;
    }
    if (survey->wants_hosts || survey->report.type != RESERVATION_NONE)
        list_paths(survey);
    read_next_host(survey);
}

void survey_read(struct survey *survey, survey_step *next)
{
    survey->next = next;
    survey->path_count = survey->next_path = 0;
    read_report(survey);
}

static void command_done(struct request *request)
{
    survey_of(request)->next(survey_of(request), request->status);
}

void survey_send(struct survey *survey, uint64_t port_id, struct nvme_command command,
                 survey_step *next)
{
    survey->next = next;
    submit(survey, channel_of(survey, port_id),
           (struct request){.command = command,
                            .data = survey->keys,
                            .data_length = sizeof(survey->keys),
                            .done = command_done});
}

static bool port_is_one_host(const struct survey *survey, const struct survey_path *first)
{
    for (size_t i = 0; i < survey->path_count; i++) {
        const struct survey_path *path = &survey->paths[i];

        if (path->port_id == first->port_id && !hosts_are_equal(&path->host, &first->host))
            return false;
    }
    return true;
}

const struct survey_path *survey_find_port(const struct survey *survey,
                                           const struct host_identity *host)
{
    for (size_t i = 0; i < survey->path_count; i++) {
        const struct survey_path *path = &survey->paths[i];

        if ((!host || hosts_are_equal(&path->host, host)) && port_is_one_host(survey, path))
            return path;
    }
    return NULL;
}
