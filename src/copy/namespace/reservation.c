#include "reservation.h"

#include "flush.h"
#include "reachd/base/log.h"
#include "reachd/nvme/status.h"
#include "survey.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

/* What one end knows. */
struct reservation {
    enum {
        OWN_NONE,
        OWN_WANTED,
        OWN_HELD,
    } own;
    uint64_t key;

    /* As of the last look. */
    struct error obstacle;
    struct port_verdict {
        uint64_t id;
        bool admitted;
    } * ports;
    size_t port_count;
    uint64_t topology_version; /* under which the planner last heard of a port that is kept out */
    struct error objection;    /* to taking a reservation, */
    uint64_t objection_key;    /* and the key of the registration that causes it, or 0 */
};

/* One look at an end's reservations, for `io` or else for `done`. */
struct reservation_look {
    struct survey survey;
    struct end *end;
    struct io *io, identify;
    end_callback *done;
    void *context;
    uint64_t port_id; /* through which it is taking the reservation */
    bool has_tried;
    int refusal; /* the status with which that failed */
};

static struct reservation *state_of(struct end *end)
{
    if (!end->reservation)
        end->reservation = xcalloc(1, sizeof(*end->reservation));
    return end->reservation;
}

void reservation_forget(struct end *end)
{
    if (end->reservation)
        free(end->reservation->ports);
    free(end->reservation);
}

static struct port_verdict *find_verdict(const struct reservation *state, uint64_t port_id)
{
    for (size_t i = 0; state && i < state->port_count; i++) {
        if (state->ports[i].id == port_id)
            return &state->ports[i];
    }
    return NULL;
}

bool end_may_use_port(const struct end *end, const struct port *port)
{
    const struct port_verdict *verdict = find_verdict(end->reservation, port->id);

    return !verdict || verdict->admitted;
}

/* A port that has appeared since the last look comes last. A leg looks again before it uses one. */
const struct port *reservation_port(const struct end *end, uint64_t id)
{
    const struct port *port, *unknown = NULL;

    if (!end->reservation || !end->reservation->port_count)
        return usable_port(end->ns, id);
    TAILQ_FOREACH(port, &end->ns->ports, entry) {
        const struct port_verdict *verdict = find_verdict(end->reservation, port->id);

        if (!port->usable || (id && port->id != id))
            continue;
        if (verdict && verdict->admitted)
            return port;
        if (!verdict && !unknown)
            unknown = port;
    }
    return unknown;
}

int reservation_check(const struct end *end, struct error *error)
{
    if (!end->reservation || !end->reservation->obstacle.code)
        return 0;
    *error = end->reservation->obstacle;
    return -error->code;
}

/* Returns whether some port is admitted. Linux may send a command down any path of a port. */
static bool judge_ports(struct end *end, const struct survey *survey)
{
    struct reservation *state = state_of(end);
    uint64_t version = topology_version(end->engine->topology);
    size_t admitted = 0;

    state->port_count = 0;
    state->ports = xreallocarray(state->ports, survey->path_count + 1, sizeof(*state->ports));
    for (size_t i = 0; i < survey->path_count; i++) {
        const struct survey_path *path = &survey->paths[i];
        struct port_verdict *verdict = find_verdict(state, path->port_id);

        if (!verdict) {
            verdict = &state->ports[state->port_count++];
            *verdict = (struct port_verdict){path->port_id, true};
        }
        verdict->admitted &= reservation_admits(&survey->report, &path->host, end->destination);
    }
    for (size_t i = 0; i < state->port_count; i++)
        admitted += state->ports[i].admitted;
    if (admitted < state->port_count && state->topology_version != version)
        engine_plan_again(end->engine);
    if (admitted < state->port_count)
        state->topology_version = version;
    return admitted > 0 || state->port_count == 0;
}

static void describe_holder(const struct end *end, const struct reservation_report *report,
                            const char *consequence, struct error *out)
{
    struct registrant holder;

    error_format(out, EBUSY, "the %s %s is reserved by %s (%s), so %s",
                 end->destination ? "destination" : "source", end->name,
                 reservation_find_holder(report, &holder) ? host_describe(&holder.host).text
                                                          : "another host",
                 reservation_type_name(report->type), consequence);
}

/* The path through which the reservation can be taken; or NULL, and `objection` says why. */
static const struct survey_path *choose_path(struct end *end, const struct survey *survey)
{
    struct reservation *state = state_of(end);
    const struct reservation_report *report = &survey->report;
    const struct survey_path *path = survey_find_port(survey, NULL);
    struct error *objection = &state->objection;
    struct registrant found;

    objection->code = 0;
    state->objection_key = 0;
    if (report->type != RESERVATION_NONE) {
        describe_holder(end, report, "it cannot be reserved for this job", objection);
        state->objection_key = reservation_find_holder(report, &found) ? found.key : 0;
    } else if (!path || !host_has_id(&path->host)) {
        error_format(objection, ENOTSUP, "%s cannot be reserved: %s", end->name,
                     path ? "its controller has no host ID (feature 81h)"
                          : "Linux chooses among paths to it that have different host IDs");
    } else if (reservation_find_host(report, &path->host, &found) &&
               (!state->key || found.key != state->key)) {
        error_format(objection, EBUSY,
                     "%s cannot be reserved: %s, which is this host, is already registered with "
                     "the key 0x%" PRIx64 ", and that registration is not ours to change",
                     end->name, host_describe(&path->host).text, found.key);
        state->objection_key = found.key;
    } else if (report->persists && report->count > 0) {
        error_format(objection, EBUSY,
                     "%s cannot be reserved: its registrations persist through a power loss, which "
                     "ours must not, and that setting is shared with other hosts",
                     end->name);
    }
    return objection->code ? NULL : path;
}

static void finish_look(struct reservation_look *look, int status)
{
    struct error error;

    survey_finish(&look->survey);
    if (look->io)
        io_finish(look->io, status);
    else if (reservation_check(look->end, &error) < 0)
        look->done(look->context, NULL, &error);
    else
        look->done(look->context, look->end, NULL);
    free(look);
}

static void surveyed(struct survey *survey, int status);

static struct reservation_look *look_of(struct survey *survey)
{
    return container_of(survey, struct reservation_look, survey);
}

/* Whether it worked or not, the report says who has the reservation now. */
static void acquired(struct survey *survey, int status)
{
    if (status != 0 && !status_is_refusal(status) &&
        status_value(status) != STATUS_RESERVATION_CONFLICT) {
        finish_look(look_of(survey), status);
        return;
    }
    look_of(survey)->has_tried = true;
    look_of(survey)->refusal = status;
    survey_read(survey, surveyed);
}

static void registered(struct survey *survey, int status)
{
    struct reservation_look *look = look_of(survey);
    uint64_t key = look->end->reservation->key;

    if (status != 0)
        acquired(survey, status);
    else
        survey_send(survey, look->port_id,
                    command_acquire_write_exclusive(survey->ns->nsid, key, survey->keys), acquired);
}

/* Registering the same key twice is harmless, so this also follows an attempt that was cut off. */
static void take(struct reservation_look *look)
{
    struct survey *survey = &look->survey;
    struct reservation *state = look->end->reservation;
    const struct survey_path *path = choose_path(look->end, survey);

    if (path && !look->has_tried) {
        look->port_id = path->port_id;
        survey_send(
            survey, look->port_id,
            command_register(survey->ns->nsid, state->key, survey->report.persists, survey->keys),
            registered);
        return;
    }
    if (path)
        error_format(&state->obstacle, EIO, "reserving %s failed: %s", look->end->name,
                     look->refusal ? status_describe(look->refusal).text
                                   : "the device reported success, but shows no reservation");
    else
        state->obstacle = state->objection;
    finish_look(look, 0);
}

static void note_loss(struct end *end, const struct reservation_report *report)
{
    struct registrant holder;
    bool is_taken = reservation_find_holder(report, &holder);

    error_format(&end->reservation->obstacle, EBUSY,
                 "the job has lost its reservation of %s, so another host may have written there: "
                 "%s%s",
                 end->name,
                 is_taken ? "it was preempted by " : "it was cleared, or the device lost power",
                 is_taken ? host_describe(&holder.host).text : "");
}

static bool holds(const struct reservation *state, const struct reservation_report *report)
{
    struct registrant holder;

    return report->type == RESERVATION_WRITE_EXCLUSIVE &&
           reservation_find_holder(report, &holder) && holder.key == state->key;
}

/* Without a reservation of its own, a copy can do without the report: the device still refuses. */
static void survey_failed(struct reservation_look *look, int status)
{
    bool is_lasting = status_is_refusal(status) || status == -EACCES || status == -EINVAL;

    finish_look(look, is_lasting && look->end->reservation->own == OWN_NONE ? 0 : status);
}

static void surveyed(struct survey *survey, int status)
{
    struct reservation_look *look = look_of(survey);
    struct end *end = look->end;
    struct reservation *state = state_of(end);

    if (status != 0) {
        survey_failed(look, status);
        return;
    }
    if (state->own == OWN_WANTED && holds(state, &survey->report)) {
        state->own = OWN_HELD;
        log_info("%s is reserved with the key 0x%" PRIx64, end->name, state->key);
    }
    if (state->own == OWN_WANTED) {
        take(look);
        return;
    }

    /* If only the holder's paths are down, the job waits for them as in any outage. */
    bool is_admitted = judge_ports(end, survey);
    if (state->own == OWN_HELD && !holds(state, &survey->report))
        note_loss(end, &survey->report);
    else if (state->own == OWN_NONE && !is_admitted)
        describe_holder(end, &survey->report,
                        end->destination ? "this host may not write to it"
                                         : "this host may not read it",
                        &state->obstacle);
    if (!look->io && end->destination)
        choose_path(end, survey);
    finish_look(look, 0);
}

static struct reservation_look *look_create(struct end *end, bool wants_hosts)
{
    struct reservation_look *look = xcalloc(1, sizeof(*look));

    look->end = end;
    survey_init(&look->survey, end->engine->loop, end->ns, wants_hosts);
    return look;
}

static void identified(struct io *io)
{
    struct reservation_look *look = container_of(io, struct reservation_look, identify);

    if (io->status != 0 || io->end->ns->state == NAMESPACE_GONE)
        finish_look(look, io->status);
    else
        survey_read(&look->survey, surveyed);
}

void reservation_confirm(struct io *io)
{
    struct end *end = io->end;
    bool reserves = end->reservation && end->reservation->own != OWN_NONE;

    if (!end->ns->has_reservations && !reserves) {
        flush_join(io);
        return;
    }

    struct reservation_look *look = look_create(end, reserves);
    look->io = io;
    look->identify = (struct io){.kind = IO_CONFIRM, .end = end, .done = identified};
    flush_join(&look->identify);
}

bool end_read_reservations(struct end *end, bool to_reserve, end_callback *done, void *context)
{
    if (!end->ns || !end->ns->has_reservations)
        return false;

    struct reservation_look *look = look_create(end, to_reserve);
    look->done = done;
    look->context = context;
    survey_read(&look->survey, surveyed);
    return true;
}

int end_check_reservable(const struct end *end, struct error *error)
{
    if (end->volume || end->partition)
        return error_set(error, EINVAL,
                         "%s cannot be reserved: it is a %s, and a reservation would keep other "
                         "hosts from their own data on the same namespace",
                         end->name, end->volume ? "logical volume" : "partition");
    if (!end->ns || !end->ns->has_reservations)
        return error_set(error, ENOTSUP, "%s cannot be reserved: it %s", end->name,
                         end->ns ? "does not support reservations" : "is not an NVMe namespace");
    return 0;
}

int end_check_unreserved(const struct end *end, bool (*is_ours)(void *context, uint64_t key),
                         void *context, struct error *error)
{
    const struct reservation *state = end->reservation;

    if (!state || !state->objection.code ||
        (state->objection_key && is_ours(context, state->objection_key)))
        return 0;
    *error = state->objection;
    return -error->code;
}

void end_reserve(struct end *end, uint64_t key, bool held)
{
    assert(end->ns && key);
    state_of(end)->own = held ? OWN_HELD : OWN_WANTED;
    state_of(end)->key = key;
}
