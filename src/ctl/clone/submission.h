/* The call that makes a clone's job, or explains it. */
#pragma once

#include "../request/request.h"
#include "plan.h"

enum submission_kind {
    SUBMISSION_REAL,  /* creates the files that are written */
    SUBMISSION_TRIAL, /* has stand-ins for them */
};

struct submission {
    struct copy_request request;
    int stream; /* the writing end of the source's pipe, or 0 */
};

/* `options` has the parameters that come from options. Close it also if this fails. */
int submission_open(struct submission *submission, struct clone_plan *plan, json_object *options,
                    enum submission_kind kind, struct error *error);
void submission_close(struct submission *submission);
