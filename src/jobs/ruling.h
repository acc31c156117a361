/*
 * What the policy and the planner say about a job whose ends are open. Deciding and planning only
 * fill in the ruling and write the log. The job changes when its driver applies the ruling.
 */
#pragma once

#include "live.h"

/* The tightest limits of all the rules that a job relies on. */
struct limits {
    struct lane_key key;
    struct share *shares[2 * COPY_MAX_DESTINATIONS];
    uint64_t rate, in_flight;
    bool verify;
};

struct ruling {
    struct decision *decisions; /* these three have an entry for each leg */
    struct leg_terms *terms;
    struct route *routes;
    uint64_t allowed, denied, unsure; /* bit N is for leg N, if that has yet to be copied */
    bool resumes_after_reboot;
    struct limits limits; /* if any leg is allowed */
    char *relay_rule;     /* as in struct explanation */
};

/* Whether the policy was asked about this leg. */
static inline bool ruling_covers(const struct ruling *ruling, size_t leg)
{
    return (ruling->allowed | ruling->denied | ruling->unsure) & leg_bit(leg);
}

/*
 * Starts a ruling by asking the policy whether `bytes` may go to each destination. `occasion` names
 * the request in the log; with NULL, only outcomes that have changed are logged.
 */
void ruling_decide(struct ruling *ruling, struct live_job *live, uint64_t bytes,
                   const char *occasion);
/* Gives -EACCES unless every leg is allowed. */
int ruling_check_allowed(const struct ruling *ruling, const struct live_job *live,
                         struct error *error);
/* Adds the routes and the limits. */
void ruling_plan(struct ruling *ruling, struct live_job *live);
/* Gives -ENOTSUP if a leg that is allowed has no route. */
int ruling_check_routes(const struct ruling *ruling, const struct live_job *live,
                        struct error *error);
/* A rule that requires reservations does not stand in the way of a copy to a file. */
bool ruling_requires_reservation(const struct decision *decision, const struct end *destination);

void ruling_free(struct ruling *ruling);

/* Puts the job under the limits, and moves it to the lane that goes with them. */
void ruling_apply_limits(const struct ruling *ruling, struct live_job *live);
/* Puts the rules and routes on the record. Denied legs fail, unless the engine has the job. */
void ruling_record(const struct ruling *ruling, struct live_job *live);
/* Decides, plans and applies the limits again, for a job that has been admitted. */
void ruling_review(struct ruling *ruling, struct live_job *live);
