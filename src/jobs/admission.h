/*
 * The one way in which a job gets its ends: they are found, opened, put to the policy, checked,
 * planned and claimed. Submitting, explaining, restoring and resuming all go through it.
 */
#pragma once

#include "ruling.h"

enum admission_purpose {
    ADMIT_SUBMIT,  /* a new job, which gets its ID and its place in the order */
    ADMIT_EXPLAIN, /* a request that will not become a job */
    ADMIT_RESTORE, /* a job from the journal. It may wait, and may go on with only some legs. */
    ADMIT_RESUME, /* a held or failed job, whose caller waits to hear whether all of it can go on */
};

enum admission_stage {
    ADMISSION_LOADING,   /* the ranges are being read from the journal */
    ADMISSION_OPENING,   /* the ends are being opened */
    ADMISSION_MEASURING, /* the source is being measured again */
    ADMISSION_CLAIMING,  /* the job is allowed, and its ends are being claimed */
    ADMISSION_RECORDING, /* the journal is hearing of the reservations that it will take */
    ADMISSION_RELEASING, /* it is refused, and its ends are being released */
    ADMISSION_ADMITTED,  /* its ends are claimed, and it has a lane */
    /* It holds no ends, and its `failure` says why. EAGAIN is for what may pass by itself. */
    ADMISSION_REFUSED,
};

struct admission {
    struct live_job *live;
    enum admission_purpose purpose;
    enum admission_stage stage;
    uint64_t source_size;  /* as it is expected to be when the job starts */
    uint64_t to_reserve;   /* bit N: leg N */
    struct ruling *ruling; /* if this is set, it gets the ruling, for the driver to free */
    bool in_full;          /* a denial gives the details that otherwise only the log gets */
};

/*
 * Set the first two members, and call this each time that the job is woken, until it returns true.
 * `stage` then has the result. A job that has a `failure` at any point is refused.
 */
bool admission_advance(struct admission *admission);
/* Takes back an admission that has succeeded. It ends as refused, with or without a `failure`. */
void admission_withdraw(struct admission *admission);
