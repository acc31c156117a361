#include "reservations.h"

#include "reachd/copy/reservation.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>

#define RETRY_SECONDS 2.0

static bool copies_whole(const struct live_job *live, const struct end *destination)
{
    const struct ranges *ranges = &live->ranges;

    return ranges->count == 1 && ranges->destination_start == 0 &&
           (ranges->total == destination->size ||
            (ranges->source_start == 0 &&
             (live->record->to_end || ranges->total >= live->ends[0]->size)));
}

static int check_leg(const struct live_job *live, size_t leg, struct error *error)
{
    const struct end *end = live->ends[leg + 1];

    if (!live->jobs->keeps_journal)
        return error_set(error, ENOTSUP,
                         "%s cannot be reserved with --standalone: after a crash, nothing would be "
                         "left to release it",
                         end->name);
    if (end_check_reservable(end, error) < 0)
        return -error->code;
    if (!record_leg(live->record, leg)->reserved && !copies_whole(live, end))
        return error_set(error, EINVAL,
                         "%s cannot be reserved for a range: a reservation would keep other hosts "
                         "from their own data in the rest of the namespace",
                         end->name);
    return 0;
}

int reservations_choose(struct live_job *live, const struct ruling *ruling, uint64_t *legs,
                        struct error *error)
{
    bool asked = live->record->job.options.reserve;

    *legs = 0;
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        const struct decision *decision = &ruling->decisions[leg];
        const struct end *end = live->ends[leg + 1];
        bool required = ruling_requires_reservation(decision, end);

        if (!(ruling->allowed & leg_bit(leg)) || !end->destination ||
            !(asked || required || record_leg(live->record, leg)->reserved))
            continue;
        if (asked && !decision->grant.may_reserve)
            return error_set(error, EACCES,
                             "denied by rule \"%s\": reserving %s needs may-reserve in the rule",
                             decision->rule, end->name);
        if (check_leg(live, leg, error) < 0)
            return asked || !required
                       ? -error->code
                       : error_set(error, error->code, "rule \"%s\" requires a reservation, but %s",
                                   decision->rule, error->message);
        *legs |= leg_bit(leg);
    }
    return 0;
}

static void end_read(void *live, struct end *end, const struct error *error)
{
    (void)end;
    live_finish_operation(live, error);
}

/* A job that holds a reservation already leaves the look to the engine, which can tell a loss. */
void reservations_read(struct live_job *live, uint64_t legs)
{
    live->pending += end_read_reservations(live->ends[0], false, end_read, live);
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        if (live_wants_leg(live, leg) && !record_leg(live->record, leg)->reserved)
            live->pending +=
                end_read_reservations(live->ends[leg + 1], legs & leg_bit(leg), end_read, live);
    }
}

/* The record is searched for, since the job may have ended while the report was on its way. */
static bool is_our_key(void *context, uint64_t key)
{
    const struct store *store = context;

    for (size_t i = store->count; i-- > 0;) {
        if (store->records[i]->reservation_key == key)
            return true;
    }
    return false;
}

static int make_key(struct record *record, struct error *error)
{
    while (!record->reservation_key) {
        if (getrandom(&record->reservation_key, sizeof(record->reservation_key), 0) < 0)
            return error_set(error, EIO, "cannot make a reservation key: %s", strerror(errno));
    }
    return 0;
}

int reservations_mark(struct live_job *live, uint64_t legs, struct error *error)
{
    struct record *record = live->record;

    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        if (legs & leg_bit(leg) &&
            (end_check_unreserved(live->ends[leg + 1], is_our_key, &live->jobs->store, error) < 0 ||
             make_key(record, error) < 0))
            return -error->code;
    }
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        struct stored_end *stored = record_leg(record, leg);
        bool held = stored->reserved && stored->counters[COUNTER_DONE] && !live_is_retry(live);

        if (!(legs & leg_bit(leg)))
            continue;
        end_reserve(live->ends[leg + 1], record->reservation_key, held);
        stored->reserved = true;
    }
    return 0;
}

/* The release of one destination. The record is found by its ID, since history may forget it. */
struct leg_release {
    struct jobs *jobs;
    struct live_job *live; /* or NULL for a leftover */
    uint64_t job;
    size_t leg;
};

static void warn_of_leftover(struct live_job *live, size_t leg, const char *reason)
{
    const char *name = record_leg(live->record, leg)->name;

    live->jobs->has_leftovers = true;
    audit(LOG_WARNING, live_topic(live), "%s may still be reserved: %s", name, reason);
    warning_raise(&live->warnings, "still-reserved",
                  "%s may still be reserved with the key 0x%" PRIx64
                  ": %s; the daemon releases it as soon as it can",
                  name, live->record->reservation_key, reason);
}

static void on_retry(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    reservations_release_leftovers(container_of(timer, struct jobs, release_timer));
}

static void retry_later(struct jobs *jobs)
{
    jobs->has_leftovers = true;
    if (jobs->closed || ev_is_active(&jobs->release_timer))
        return;
    ev_timer_init(&jobs->release_timer, on_retry, RETRY_SECONDS, 0);
    ev_timer_start(loop_ev(jobs->loop), &jobs->release_timer);
}

static void released(void *context, const struct error *error)
{
    struct leg_release *release = context;
    struct jobs *jobs = release->jobs;
    struct record *record = store_find(&jobs->store, release->job);

    if (error && release->live)
        warn_of_leftover(release->live, release->leg, error->message);
    if (error)
        retry_later(jobs);
    /* A job that is being resumed needs its mark. */
    if (!error && record && record->live == release->live) {
        log_info("the reservation of %s is released", record_leg(record, release->leg)->name);
        record_leg(record, release->leg)->reserved = false;
        store_save(&jobs->store, record, SAVE_STATE);
    }
    if (release->live)
        live_finish_operation(release->live, NULL);
    jobs->releases--;
    free(release);
    jobs_let_go(jobs);
}

static void release_record(struct jobs *jobs, struct record *record)
{
    for (size_t leg = 0; leg < record->job.leg_count; leg++) {
        const struct stored_end *stored = record_leg(record, leg);
        struct nvme_namespace *ns =
            stored->reserved ? topology_find(jobs->topology, stored->identity) : NULL;

        if (stored->reserved && !ns && record->live)
            warn_of_leftover(record->live, leg, "it is not attached");
        jobs->has_leftovers |= stored->reserved && !ns;
        if (!ns)
            continue;

        struct leg_release *release = xcalloc(1, sizeof(*release));
        *release = (struct leg_release){jobs, record->live, record->job.id, leg};
        if (record->live)
            record->live->pending++;
        jobs->outstanding++;
        jobs->releases++;
        reservation_release(jobs->engine, ns, record->reservation_key, released, release);
    }
}

void reservations_release(struct live_job *live)
{
    if (live->record->reservation_key)
        release_record(live->jobs, live->record);
}

void reservations_release_leftovers(struct jobs *jobs)
{
    if (!jobs->has_leftovers || jobs->closed)
        return;
    if (jobs->releases) {
        retry_later(jobs);
        return;
    }
    jobs->has_leftovers = false;
    for (size_t i = 0; i < jobs->store.count; i++) {
        struct record *record = jobs->store.records[i];

        if (!record->reservation_key || !job_state_is_final(record->state))
            continue;
        if (record->live)
            retry_later(jobs);
        else
            release_record(jobs, record);
    }
}
