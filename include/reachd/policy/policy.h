/*
 * Who may copy what, how and when; reachd-policy(5) has the format. A policy's rules never change:
 * a reload makes a new one. Only loading blocks. Once loaded, it is used by one thread.
 */
#pragma once

#include "reachd/plan/plan.h"
#include "reachd/policy/caller.h"
#include "reachd/policy/window.h"

struct policy;

/* Reads the file and looks up its users and groups, so run it off the loop. */
int policy_load(const char *path, struct policy **out, struct error *error);
/* The policy of an empty file: root and the daemon's user may do anything, and others nothing. */
struct policy *policy_default(void);
struct policy *policy_ref(struct policy *policy);
void policy_unref(struct policy *policy); /* NULL is allowed */

size_t policy_rule_count(const struct policy *policy);

typedef void policy_warning_callback(void *context, const char *warning);

/*
 * Reports, as "FILE:LINE:COLUMN: ...", what is legal and probably not meant, such as a rule that
 * can never match. With a topology (it may be NULL), also the names that do not resolve just now
 * and the patterns that miss a device. There are at most 200 of each of the two sorts.
 */
void policy_warnings(struct policy *policy, struct topology *topology,
                     policy_warning_callback *report, void *context);
/* Reports each alias and allow rule that a namespace of a newly discovered subsystem could meet. */
void policy_warn_of_untied(const struct policy *policy, policy_warning_callback *report,
                           void *context);

/* Root, the daemon's user and the policy's admin group see and control all jobs, and may reload. */
bool policy_is_admin(const struct policy *policy, const struct caller *caller);

/*
 * Whether the caller is an administrator, or some rule could allow them a copy. Refuse anyone else
 * before resolving a name or showing the topology, so that they learn nothing of the devices.
 */
bool policy_admits(const struct policy *policy, const struct caller *caller);

/* As topology_resolve(), and `name` may be an alias. */
int policy_resolve(const struct policy *policy, struct topology *topology, const char *name,
                   struct namespace_window *out, struct error *error);
/* The aliases, for listing and completion. NULL past the last. */
const char *policy_alias(const struct policy *policy, size_t index);

/* Unfinished jobs that one user may have. */
uint32_t policy_queue_limit(const struct policy *policy);
struct controller_limits policy_controller_limits(const struct policy *policy,
                                                  const char *controller, const char *nqn);

enum priority {
    PRIORITY_UNSET, /* in a request: whatever the rule gives */
    PRIORITY_LOW,
    PRIORITY_NORMAL,
    PRIORITY_HIGH
};

/* "low", "normal" or "high". Parsing ignores case; -EINVAL for any other word. */
const char *priority_name(enum priority priority);
int priority_parse(const char *word, enum priority *out);

/* What a rule gives. A limit of 0 means unlimited. */
struct grant {
    enum path_choice path;
    enum priority priority;     /* of a job that asks for none */
    enum priority max_priority; /* the most that it may ask for */
    uint64_t job_rate;          /* bytes a second for each job; never above `rule_rate` */
    uint32_t job_commands;      /* in flight for each job; never above `rule_commands` */
    uint64_t rule_rate;         /* these three are shared by all jobs under the rule */
    uint32_t rule_commands;
    uint32_t rule_jobs; /* running at once */
    bool verify;
    bool resume_after_reboot;
    bool reserve, may_reserve;   /* each destination namespace must be reserved, or may be */
    const struct window *window; /* lasts as long as the policy */
};

struct rule_summary {
    const char *name;
    bool allows;
    struct grant grant; /* to a caller who is not an administrator */
};

/* `index` is below policy_rule_count(). */
struct rule_summary policy_rule(const struct policy *policy, size_t index);
/* What that rule matches, in words: "group ci, from golden (nsid:30), to anything". Free it. */
char *policy_describe_match(const struct policy *policy, size_t index);

/* One source and one destination. For a relay, `source` is the destination that would feed. */
struct policy_question {
    const struct caller *caller;
    const struct end *source, *destination;
    uint64_t bytes;    /* that the job writes to this destination */
    const char *label; /* NULL or "" for none */
};

#define POLICY_DEFAULT_RULE "default"

struct decision {
    bool allowed;
    /*
     * Denied only because something cannot be known just now: a name does not resolve, or an end
     * has no usable path. Refuse a new job. One that was accepted earlier should move no data and
     * ask again when the topology changes, so that an outage does not fail it.
     */
    bool uncertain;
    /*
     * Unique within a policy, so it can key what a rule's jobs share, across reloads too.
     * POLICY_DEFAULT_RULE if no rule matched. Lasts as long as the policy.
     */
    const char *rule;
    struct grant grant;              /* if allowed */
    char reason[ERROR_MESSAGE_SIZE]; /* for the caller, who is told no more than they need */
    char detail[ERROR_MESSAGE_SIZE]; /* the same in full, for the log */
};

/* The first rule that matches decides. Logs nothing. */
void policy_decide(struct policy *policy, struct topology *topology,
                   const struct policy_question *question, struct decision *out);

/* What a request asks for, or what it gets. Zeroes ask for nothing in particular. */
struct terms {
    enum path_choice path;
    enum priority priority;
    uint64_t rate;
    bool verify;
};

/*
 * A request may ask for less than its grant, never more. Priority and rate are lowered to the
 * grant's, and verification is on if either side wants it. A grant of `auto` or `fastest` leaves
 * the path to the request, and a request for `auto` takes the grant's; `device` also admits
 * `fast-only`. Any other difference of path is -EACCES. Keep `asked`, and narrow it afresh after
 * each new decision.
 */
int grant_narrow(const struct grant *grant, const struct terms *asked, struct terms *out,
                 struct error *error);
