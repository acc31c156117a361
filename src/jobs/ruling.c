/* Asks the policy about each destination and relay, plans, and applies the limits that result. */
#include "digest.h"
#include "task.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static uint64_t bit(size_t leg)
{
    return UINT64_C(1) << leg;
}

/* `from` counts places. */
static void log_decision(struct task *task, size_t from, size_t leg,
                         const struct decision *decision, const char *occasion)
{
    const struct stored_end *place = record_leg(task->record, leg);
    bool as_before = decision->allowed && place->rule && strcmp(place->rule, decision->rule) == 0;
    int level = decision->allowed ? LOG_INFO : LOG_NOTICE;
    struct topic topic = {task->caller.uid, task->record->job.id,
                          decision->allowed ? "allowed" : "denied", decision->rule};
    char job[32] = "";

    if (!occasion && as_before)
        level = LOG_DEBUG;
    if (!log_is_wanted(level))
        return;
    if (topic.job)
        snprintf(job, sizeof(job), " job %" PRIu64 ",", topic.job);
    audit(level, topic, "%s%s %.400s to %.400s: %s", occasion ? occasion : "recheck", job,
          task->record->ends[from].name, place->name, decision->detail);
}

/* `from` and `to` count places. A path that the rule does not grant is a denial like any other. */
static struct terms ask(struct task *task, size_t from, size_t to, uint64_t bytes,
                        struct decision *decision)
{
    struct policy_question question = {&task->caller, task->ends[from], task->ends[to], bytes,
                                       task->record->job.label};
    struct terms terms = {0};
    struct error error;

    policy_decide(task->jobs->policy, task->jobs->topology, &question, decision);
    if (task->on_behalf)
        memcpy(decision->reason, decision->detail, sizeof(decision->reason));
    if (decision->allowed &&
        grant_narrow(&decision->grant, &task->record->job.options.terms, &terms, &error) < 0) {
        error_format(&error, EACCES, "denied by rule \"%s\": %s", decision->rule, error.message);
        memcpy(decision->reason, error.message, sizeof(decision->reason));
        memcpy(decision->detail, error.message, sizeof(decision->detail));
        decision->allowed = false;
    }
    return terms;
}

void ruling_decide(struct ruling *ruling, struct task *task, uint64_t bytes, const char *occasion)
{
    size_t count = task_legs(task);

    *ruling = (struct ruling){.decisions = xcalloc(count, sizeof(*ruling->decisions)),
                              .terms = xcalloc(count, sizeof(*ruling->terms)),
                              .routes = xcalloc(count, sizeof(*ruling->routes)),
                              .resumes_after_reboot = true};
    for (size_t leg = 0; leg < count; leg++) {
        struct decision *decision = &ruling->decisions[leg];

        /* So that no plan leans on a leg that will get no data. */
        ruling->terms[leg].choice = CHOICE_HOST;
        if (!task_wants_leg(task, leg))
            continue;

        struct terms terms = ask(task, 0, leg + 1, bytes, decision);

        log_decision(task, 0, leg, decision, occasion);
        if (!decision->allowed) {
            *(decision->uncertain ? &ruling->unsure : &ruling->denied) |= bit(leg);
            continue;
        }
        ruling->allowed |= bit(leg);
        ruling->terms[leg].choice = terms.path;
        ruling->resumes_after_reboot &= decision->grant.resume_after_reboot;
    }
}

int ruling_check_allowed(const struct ruling *ruling, struct error *error)
{
    uint64_t refused = ruling->denied ? ruling->denied : ruling->unsure;

    if (!refused)
        return 0;
    return error_set(error, EACCES, "%s", ruling->decisions[__builtin_ctzll(refused)].reason);
}

/* A device copies only within itself, so other pairs are not worth asking about. */
static void find_relays(struct ruling *ruling, struct task *task, size_t from)
{
    const struct stored_end *place = record_leg(task->record, from);
    struct decision decision;

    if (!(ruling->allowed & bit(from)) && (place->state != LEG_DONE || place->lapsed))
        return;
    for (size_t to = 0; to < task_legs(task); to++) {
        if (to == from || !(ruling->allowed & bit(to)) ||
            strcmp(task->ends[from + 1]->device, task->ends[to + 1]->device) != 0)
            continue;

        struct terms terms = ask(task, from + 1, to + 1, task->ranges.total, &decision);
        /* The planner goes by the destination's choice, which must be within this grant too. */
        bool fits = terms.path == CHOICE_AUTO || terms.path == CHOICE_DEVICE ||
                    (terms.path == CHOICE_FAST_ONLY && ruling->terms[to].choice != CHOICE_DEVICE);

        if (decision.allowed && fits)
            ruling->terms[from].may_relay_to |= bit(to);
    }
}

/* A job is held to the tightest of all the rules that it relies on. */
struct limits {
    struct lane_key key;
    struct share *shares[2 * COPY_MAX_DESTINATIONS];
    uint64_t rate, in_flight;
    bool verify;
};

/* 0 is no limit. */
static uint64_t lower_limit(uint64_t limit, uint64_t other)
{
    return other && (!limit || other < limit) ? other : limit;
}

static void tighten(struct limits *limits, struct task *task, const struct decision *decision)
{
    struct jobs *jobs = task->jobs;
    struct share *share = queue_share(&jobs->queue, jobs->policy, decision, monotonic_now());
    struct terms terms;
    struct error ignored;
    size_t index = 0;

    grant_narrow(&decision->grant, &task->record->job.options.terms, &terms, &ignored);
    limits->key.priority = MIN(limits->key.priority, terms.priority);
    limits->rate = lower_limit(limits->rate, terms.rate);
    limits->in_flight = lower_limit(limits->in_flight, decision->grant.job_commands);
    limits->verify |= terms.verify;
    while (index < limits->key.share_count && limits->shares[index] != share)
        index++;
    if (index == limits->key.share_count)
        limits->shares[limits->key.share_count++] = share;
}

static void move_to_lane(struct task *task, struct lane_key *key)
{
    struct queue *queue = &task->jobs->queue;
    struct lane *old = task->lane;

    for (size_t i = 0; i <= task_legs(task); i++)
        key->devices = digest_text(key->devices, task->ends[i]->device);
    task->lane = lane_get(queue, key);
    if (old && old != task->lane)
        lane_withdraw(old, &task->ticket);
    if (old)
        lane_put(queue, old);
}

static void apply_limits(const struct ruling *ruling, struct task *task)
{
    struct limits limits = {.key = {.uid = task->caller.uid, .priority = PRIORITY_HIGH}};
    struct job *job = &task->record->job;

    limits.key.shares = limits.shares;
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        const struct stored_end *place = record_leg(task->record, leg);
        int feeder = ruling->routes[leg].feeder;
        struct decision relay;

        if (!(ruling->allowed & bit(leg)))
            continue;
        tighten(&limits, task, &ruling->decisions[leg]);
        if (feeder == FEEDER_SOURCE)
            continue;
        ask(task, (size_t)feeder + 1, leg + 1, task->ranges.total, &relay);
        if (!place->reason || feeder != place->feeder)
            log_decision(task, (size_t)feeder + 1, leg, &relay, "relay");
        if (relay.allowed)
            tighten(&limits, task, &relay);
    }
    job->priority = limits.key.priority;
    job->rate = limits.rate;
    job->verify |= limits.verify;
    task->max_in_flight = (uint32_t)limits.in_flight;
    move_to_lane(task, &limits.key);
}

void ruling_plan(struct ruling *ruling, struct task *task, const struct leg_status *legs)
{
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        const struct stored_end *place = record_leg(task->record, leg);

        ruling->routes[leg].path = place->path;
        ruling->routes[leg].feeder = place->feeder;
        find_relays(ruling, task, leg);
    }
    plan_copy(&task->spec, ruling->terms, legs, ruling->routes);
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        struct route *route = &ruling->routes[leg];

        if (!((ruling->denied | ruling->unsure) & bit(leg)))
            continue;
        *route = (struct route){.path = ruling->denied & bit(leg) ? ROUTE_REFUSED : ROUTE_WAIT,
                                .feeder = FEEDER_SOURCE};
        memcpy(route->reason, ruling->decisions[leg].reason, sizeof(route->reason));
    }
    if (ruling->allowed)
        apply_limits(ruling, task);
}

int ruling_check_routes(const struct ruling *ruling, struct task *task, struct error *error)
{
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        if ((ruling->allowed & bit(leg)) && ruling->routes[leg].path == ROUTE_REFUSED)
            return error_set(error, ENOTSUP, "%s", ruling->routes[leg].reason);
    }
    return 0;
}

static void count_fallback(struct task *task, size_t leg, const struct route *route)
{
    if (route->path == ROUTE_HOST && !(task->on_host & bit(leg)))
        task->jobs->totals.fallbacks[route->cause]++;
    if (route->path == ROUTE_HOST)
        task->on_host |= bit(leg);
    else if (route->path != ROUTE_WAIT)
        task->on_host &= ~bit(leg);
}

static void record_change(struct task *task, size_t leg, enum route_path from)
{
    struct record *record = task->record;
    const struct stored_end *place = record_leg(record, leg);
    struct route_change change = {
        .time = jobs_wall_time(task->jobs),
        .leg = (uint32_t)leg,
        .from = from,
        .to = place->path,
        .position = run_observe(task)[leg].written.position,
        .reason = place->reason,
    };

    record_add_change(&task->jobs->store.atoms, record, &change);
    record->job.changes_total++;
    store_save(&task->jobs->store, record, SAVE_PROGRESS);
    audit(LOG_INFO, task_topic(task), "job %" PRIu64 ": the path to %s changes from %s to %s: %s",
          record->job.id, place->name, route_path_name(from), route_path_name(place->path),
          place->reason);
    life_announce(task, JOB_EVENT_ROUTE);
}

static void record_route(struct task *task, size_t leg, const struct route *route)
{
    struct stored_end *place = record_leg(task->record, leg);
    enum route_path from = place->path;
    bool changes = route->path != from || route->feeder != place->feeder;

    place->path = route->path;
    place->cause = route->cause;
    place->feeder = route->feeder;
    task_set_text(task, &place->reason, route->reason);
    if (!task->run)
        return;
    count_fallback(task, leg, route);
    if (changes)
        record_change(task, leg, from);
}

void ruling_record(const struct ruling *ruling, struct task *task)
{
    for (size_t leg = 0; leg < task_legs(task); leg++) {
        struct stored_end *place = record_leg(task->record, leg);

        if (!((ruling->allowed | ruling->denied | ruling->unsure) & bit(leg)))
            continue;
        task_set_text(task, &place->rule, ruling->decisions[leg].rule);
        /* Between runs, the route that last carried data stays on the record. */
        if (task->run || task->record->job.started_at <= 0)
            record_route(task, leg, &ruling->routes[leg]);
        if (!(ruling->denied & bit(leg)) || task->run)
            continue;
        place->state = LEG_FAILED;
        place->error_code = EACCES;
        task_set_text(task, &place->error, ruling->decisions[leg].reason);
    }
}

void ruling_free(struct ruling *ruling)
{
    free(ruling->decisions);
    free(ruling->terms);
    free(ruling->routes);
    *ruling = (struct ruling){0};
}
