#include "ruling.h"

#include "look.h"

#include "reachd/base/digest.h"
#include "relay_rule.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* `from` is the index of an end: 0 for the source, or a leg plus one. */
static void log_decision(struct live_job *live, size_t from, size_t leg,
                         const struct decision *decision, const char *occasion)
{
    const struct stored_end *stored = record_leg(live->record, leg);
    bool as_before = decision->allowed && stored->rule && strcmp(stored->rule, decision->rule) == 0;
    int level = decision->allowed ? LOG_INFO : LOG_NOTICE;
    struct topic topic = {live->caller.uid, live->record->job.id,
                          decision->allowed ? "allowed" : "denied", decision->rule};
    char job[32] = "";

    if (!occasion && as_before)
        level = LOG_DEBUG;
    if (!log_is_wanted(level))
        return;
    if (topic.job)
        snprintf(job, sizeof(job), " job %" PRIu64 ",", topic.job);
    audit(level, topic, "%s%s %.400s to %.400s: %s", occasion ? occasion : "recheck", job,
          live->record->ends[from].name, stored->name, decision->detail);
}

/* The bytes of an edit are the caller's own, so they need a rule that a file's bytes would need. */
static void ask_about_edits(struct live_job *live, size_t leg, struct policy_question question,
                            struct decision *decision)
{
    struct decision own;
    struct edit edit;

    if (!decision->allowed || !edits_find(&live->record->edits, EDIT_WRITE, leg, &edit))
        return;
    question.source = &any_file;
    policy_decide(live->jobs->policy, live->jobs->topology, &question, &own);
    if (!own.allowed)
        *decision = own;
}

static void deny_with(struct decision *decision, const struct error *error)
{
    memcpy(decision->reason, error->message, sizeof(decision->reason));
    memcpy(decision->detail, error->message, sizeof(decision->detail));
    decision->allowed = false;
}

/* A job tells whether the start that it holds back was guessed right, which is a look at it. */
static void ask_about_held(struct live_job *live, struct decision *decision)
{
    struct policy_question question = {&live->caller, live->ends[0], &any_file, live->ends[0]->size,
                                       live->record->job.label};
    struct decision own;

    if (!decision->allowed || !live->ends[0]->ns || live->record->ends[0].passed ||
        !edits_held(&live->record->edits))
        return;
    policy_decide(live->jobs->policy, live->jobs->topology, &question, &own);
    if (!own.allowed)
        *decision = own;
}

/* `from` and `to` are indexes of ends. A path that the rule does not grant is a denial. */
static struct terms ask(struct live_job *live, size_t from, size_t to, uint64_t bytes,
                        struct decision *decision)
{
    struct policy_question question = {&live->caller, live->ends[from], live->ends[to], bytes,
                                       live->record->job.label};
    struct terms terms = {0};
    struct error error;

    question.bytes = MAX(bytes, edits_extent(&live->record->edits, to - 1));
    policy_decide(live->jobs->policy, live->jobs->topology, &question, decision);
    ask_about_edits(live, to - 1, question, decision);
    ask_about_held(live, decision);
    if (decision->allowed &&
        grant_narrow(&decision->grant, &live->record->job.options.terms, &terms, &error) < 0) {
        error_format(&error, EACCES, "denied by rule \"%s\": %s", decision->rule, error.message);
        deny_with(decision, &error);
    }
    return terms;
}

static void deny(struct decision *decision, const char *why)
{
    struct error error;

    error_format(&error, EACCES, "%s: %s", why, decision->reason);
    memcpy(decision->reason, error.message, sizeof(decision->reason));
    decision->allowed = false;
}

/* What differs tells what an end holds, so finding that takes the right to copy it to a file. */
static bool ask_to_read(struct live_job *live, size_t index, uint64_t bytes,
                        struct decision *decision)
{
    struct policy_question question = {&live->caller, live->ends[index], &any_file, bytes,
                                       live->record->job.label};
    char why[256];

    policy_decide(live->jobs->policy, live->jobs->topology, &question, decision);
    if (decision->allowed && decision->grant.path != CHOICE_FAST_ONLY)
        return true;
    snprintf(why, sizeof(why),
             "comparing reveals what %.120s holds, so it needs the right to copy that to a file%s",
             live->ends[index]->name, decision->allowed ? " through the host" : "");
    deny(decision, why);
    return false;
}

bool ruling_requires_reservation(const struct decision *decision, const struct end *destination)
{
    return decision->grant.reserve && destination->kind != END_FILE;
}

/* Reservations are chosen at admission, so a job cannot follow a later rule that differs. */
static void check_reservation(struct live_job *live, size_t leg, struct decision *decision)
{
    const char *problem = NULL;
    struct error error;

    if (live->record->job.options.reserve && !decision->grant.may_reserve)
        problem = "reserving needs may-reserve in the rule";
    else if (ruling_requires_reservation(decision, live->ends[leg + 1]) &&
             !record_leg(live->record, leg)->reserved)
        problem = "it requires a reservation, and the job was accepted without one; resume the job "
                  "to take it";
    if (!problem)
        return;
    error_format(&error, EACCES, "denied by rule \"%s\": %s", decision->rule, problem);
    deny_with(decision, &error);
}

/* Asks all that the job's mode needs for one leg, and returns the path to plan for. */
static enum path_choice ask_for_leg(struct live_job *live, size_t leg, uint64_t bytes,
                                    struct decision *decision)
{
    const struct job_options *options = &live->record->job.options;
    enum path_choice choice = CHOICE_HOST;
    struct decision reading;

    if (options->compare)
        ask_to_read(live, 0, bytes, decision);
    else
        choice = ask(live, 0, leg + 1, bytes, decision).path;
    if (decision->allowed && (options->compare || options->skip_identical) &&
        !ask_to_read(live, leg + 1, bytes, &reading))
        *decision = reading;
    if (decision->allowed && options->rescue && choice == CHOICE_FAST_ONLY)
        deny(decision,
             "a rescue reads damaged areas through the host, but the rule grants only fast-only");
    if (decision->allowed && live->claimed && !options->compare)
        check_reservation(live, leg, decision);
    /* The speed of these modes would say nothing of the two paths. */
    return choice == CHOICE_FASTEST && (options->skip_identical || options->rescue) ? CHOICE_AUTO
                                                                                    : choice;
}

void ruling_decide(struct ruling *ruling, struct live_job *live, uint64_t bytes,
                   const char *occasion)
{
    size_t count = live_leg_count(live);

    *ruling = (struct ruling){.decisions = xcalloc(count, sizeof(*ruling->decisions)),
                              .terms = xcalloc(count, sizeof(*ruling->terms)),
                              .routes = xcalloc(count, sizeof(*ruling->routes)),
                              .resumes_after_reboot = true};
    for (size_t leg = 0; leg < count; leg++) {
        struct decision *decision = &ruling->decisions[leg];

        /* So that no plan leans on a leg that will get no data. */
        ruling->terms[leg].choice = CHOICE_HOST;
        if (!live_wants_leg(live, leg))
            continue;

        enum path_choice choice = ask_for_leg(live, leg, bytes, decision);

        log_decision(live, 0, leg, decision, occasion);
        if (!decision->allowed) {
            *(decision->uncertain ? &ruling->unsure : &ruling->denied) |= leg_bit(leg);
            continue;
        }
        ruling->allowed |= leg_bit(leg);
        ruling->terms[leg].choice = choice;
        ruling->resumes_after_reboot &= decision->grant.resume_after_reboot;
    }
}

/* Among several destinations, the message says which one was refused. */
static int refuse_leg(const struct live_job *live, size_t leg, int code, const char *reason,
                      struct error *error)
{
    if (live_leg_count(live) == 1)
        return error_set(error, code, "%s", reason);
    return error_set(error, code, "%.200s: %s", record_leg(live->record, leg)->name, reason);
}

int ruling_check_allowed(const struct ruling *ruling, const struct live_job *live,
                         struct error *error)
{
    uint64_t refused = ruling->denied ? ruling->denied : ruling->unsure;

    if (!refused)
        return 0;

    size_t leg = (size_t)__builtin_ctzll(refused);

    return refuse_leg(live, leg, EACCES, ruling->decisions[leg].reason, error);
}

static bool may_copy_slowly(enum path_choice choice)
{
    return choice == CHOICE_DEVICE || choice == CHOICE_FASTEST;
}

/* A device copies only within itself, so other pairs are not worth asking about. */
static void find_relays(struct ruling *ruling, struct live_job *live, size_t from)
{
    const struct stored_end *stored = record_leg(live->record, from);
    struct decision decision;

    if (!(ruling->allowed & leg_bit(from)) && (stored->state != LEG_DONE || stored->lapsed))
        return;
    for (size_t to = 0; to < live_leg_count(live); to++) {
        if (to == from || !(ruling->allowed & leg_bit(to)) ||
            strcmp(live->ends[from + 1]->device, live->ends[to + 1]->device) != 0)
            continue;

        struct terms terms = ask(live, from + 1, to + 1, live->ranges.total, &decision);
        /* The planner goes by the destination's choice, which must be within this grant too. */
        bool fits = terms.path == CHOICE_FAST_ONLY ? !may_copy_slowly(ruling->terms[to].choice)
                                                   : terms.path != CHOICE_HOST;

        if (decision.allowed && fits)
            ruling->terms[from].may_relay_to |= leg_bit(to);
        else
            ruling->terms[from].denied_relay_to |= leg_bit(to);
    }
}

/* Replaces what the device says of the source and this leg, since that is not the cause. */
static void blame_policy(struct live_job *live, size_t leg, struct route *route)
{
    size_t relay = (size_t)route->denied_relay;
    struct decision decision;
    struct terms terms = ask(live, relay + 1, leg + 1, live->ranges.total, &decision);
    struct error text;

    if (decision.allowed)
        error_format(&text, EACCES, "rule \"%s\" sets the path to %s", decision.rule,
                     path_choice_name(terms.path));
    else
        error_format(&text, EACCES, "%s", decision.reason);
    error_format(
        &text, EACCES,
        "%sthe device could copy this from %s, but the policy does not allow that relay: %s",
        route->path == ROUTE_REFUSED ? "the path is fast-only, and " : "",
        record_leg(live->record, relay)->name, text.message);
    memcpy(route->reason, text.message, sizeof(route->reason));
}

/* 0 is no limit. */
static uint64_t lower_limit(uint64_t limit, uint64_t other)
{
    return other && (!limit || other < limit) ? other : limit;
}

static void tighten(struct limits *limits, struct live_job *live, const struct decision *decision)
{
    struct jobs *jobs = live->jobs;
    struct share *share = queue_share(&jobs->queue, jobs->policy, decision, monotonic_now());
    struct terms terms;
    struct error ignored;
    size_t index = 0;

    grant_narrow(&decision->grant, &live->record->job.options.terms, &terms, &ignored);
    limits->key.priority = MIN(limits->key.priority, terms.priority);
    limits->rate = lower_limit(limits->rate, terms.rate);
    limits->in_flight = lower_limit(limits->in_flight, decision->grant.job_commands);
    limits->verify |= terms.verify;
    while (index < limits->key.share_count && limits->shares[index] != share)
        index++;
    if (index == limits->key.share_count)
        limits->shares[limits->key.share_count++] = share;
}

static void find_limits(struct ruling *ruling, struct live_job *live)
{
    struct limits *limits = &ruling->limits;

    limits->key = (struct lane_key){
        .uid = live->caller.uid, .priority = PRIORITY_HIGH, .shares = limits->shares};
    for (size_t i = 0; i <= live_leg_count(live); i++)
        limits->key.devices = digest_text(limits->key.devices, live->ends[i]->device);
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        const struct stored_end *stored = record_leg(live->record, leg);
        int feeder = ruling->routes[leg].feeder;
        struct decision relay;

        if (!(ruling->allowed & leg_bit(leg)))
            continue;
        tighten(limits, live, &ruling->decisions[leg]);
        if (live->spec.compare && ask_to_read(live, leg + 1, live->ranges.total, &relay))
            tighten(limits, live, &relay);
        if (feeder == FEEDER_SOURCE)
            continue;
        ask(live, (size_t)feeder + 1, leg + 1, live->ranges.total, &relay);
        if (!stored->reason || feeder != stored->feeder)
            log_decision(live, (size_t)feeder + 1, leg, &relay, "relay");
        if (relay.allowed)
            tighten(limits, live, &relay);
    }
}

void ruling_plan(struct ruling *ruling, struct live_job *live)
{
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        const struct stored_end *stored = record_leg(live->record, leg);

        ruling->routes[leg].path = stored->path;
        ruling->routes[leg].feeder = stored->feeder;
        /* Every destination is compared with the source itself, so a relay would spare nothing. */
        if (!live->spec.skip_identical)
            find_relays(ruling, live, leg);
    }
    plan_copy(&live->spec, ruling->terms, live->legs, ruling->routes);
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        struct route *route = &ruling->routes[leg];

        if (route->cause == CAUSE_RELAY_DENIED)
            blame_policy(live, leg, route);
        if (live->spec.compare && route->path == ROUTE_HOST)
            snprintf(route->reason, sizeof(route->reason),
                     "a comparison reads both ends through the host");
        if (!((ruling->denied | ruling->unsure) & leg_bit(leg)))
            continue;
        *route = (struct route){.path = ruling->denied & leg_bit(leg) ? ROUTE_REFUSED : ROUTE_WAIT,
                                .feeder = FEEDER_SOURCE};
        memcpy(route->reason, ruling->decisions[leg].reason, sizeof(route->reason));
    }
    ruling->relay_rule = relay_rule_text(live, ruling->routes);
    if (ruling->allowed)
        find_limits(ruling, live);
}

int ruling_check_routes(const struct ruling *ruling, const struct live_job *live,
                        struct error *error)
{
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        if ((ruling->allowed & leg_bit(leg)) && ruling->routes[leg].path == ROUTE_REFUSED)
            return refuse_leg(live, leg, ENOTSUP, ruling->routes[leg].reason, error);
    }
    return 0;
}

void ruling_apply_limits(const struct ruling *ruling, struct live_job *live)
{
    const struct limits *limits = &ruling->limits;
    struct job *job = &live->record->job;
    struct lane *old = live->lane;

    if (!ruling->allowed)
        return;
    job->priority = limits->key.priority;
    job->rate = limits->rate;
    job->verify |= limits->verify && !job->options.compare;
    live->max_in_flight = (uint32_t)limits->in_flight;
    live->lane = lane_get(&live->jobs->queue, &limits->key);
    if (old && old != live->lane)
        lane_withdraw(old, &live->ticket);
    if (old)
        lane_put(&live->jobs->queue, old);
}

void ruling_record(const struct ruling *ruling, struct live_job *live)
{
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        struct stored_end *stored = record_leg(live->record, leg);
        const struct route *route = &ruling->routes[leg];

        if (!ruling_covers(ruling, leg))
            continue;
        live_set_text(live, &stored->rule, ruling->decisions[leg].rule);
        /* Between runs, the route that last carried data stays on the record. */
        if (live->copy || live->record->job.started_at <= 0) {
            stored->path = route->path;
            stored->cause = route->cause;
            stored->feeder = route->feeder;
            live_set_text(live, &stored->reason, route->reason);
        }
        if (!(ruling->denied & leg_bit(leg)) || live->copy)
            continue;
        stored->state = LEG_FAILED;
        stored->error_code = EACCES;
        live_set_text(live, &stored->error, ruling->decisions[leg].reason);
    }
}

void ruling_review(struct ruling *ruling, struct live_job *live)
{
    live->generation = live->jobs->generation;
    ruling_decide(ruling, live, live->ranges.total, NULL);
    ruling_plan(ruling, live);
    ruling_apply_limits(ruling, live);
}

void ruling_free(struct ruling *ruling)
{
    free(ruling->decisions);
    free(ruling->terms);
    free(ruling->routes);
    free(ruling->relay_rule);
}
