/* The handlers of the socket's methods, and what they share. */
#pragma once

#include "params.h"
#include "reachd/control/control.h"

struct control {
    struct loop *loop;
    struct topology *topology;
    struct targets *targets;
    struct jobs *jobs; /* NULL from control_stop() on */
    struct server *server;
    struct streams *streams;
    double started;
    void (*closed)(void *context);
    void *closed_context;
};

/* Reads `params`, has them accepted, and ends the call then or later. */
typedef void method_handler(struct control *control, struct call *call, struct params *params);

method_handler method_get_info, method_get_interface_description;      /* introspection.c */
method_handler method_copy, method_run, method_explain, method_resume; /* submit.c */
method_handler method_get_job, method_list_jobs, method_pause, method_cancel,
    method_set_rate;                               /* manage.c */
method_handler method_look;                        /* look.c */
method_handler method_reload, method_check_policy; /* policy.c */
method_handler method_list_namespaces, method_list_aliases, method_list_controllers,
    method_list_groups, method_list_associations;           /* inventory.c */
method_handler method_wait, method_watch;                   /* streams.c */
method_handler method_get_metrics, method_get_daemon;       /* metrics.c */
method_handler method_list_verdicts, method_clear_verdicts; /* verdicts.c */

/* replies.c */

/* Ends the call with ShuttingDown. */
void refuse_while_stopping(struct call *call);
/* Ends the call of someone whom the policy does not admit. */
void refuse_unadmitted(struct call *call);
/* Ends the call, which is `context`, with the job or the error. */
job_callback reply_with_job;

/* manage.c */

/* Reads the required parameter `id`. */
uint64_t params_job_id(struct params *params);

/* streams.c */

/*
 * Ends the call with the error, or with the job's outcome once it has one. The call's `state` must
 * point to the control.
 */
job_callback reply_with_outcome;

/* Starts to follow the jobs and the topology on behalf of Wait, Run and Watch. */
struct streams *streams_open(struct control *control);
/* Ends every stream with ShuttingDown. */
void streams_close(struct streams *streams);
