/* The states of an accepted job, and the rules for moving between them. There is no I/O here. */
#pragma once

#include <stdbool.h>

enum task_state {
    TASK_UNCLAIMED, /* it has no ends, as after a restart, and waits for a reason to try for them */
    TASK_ADMITTING, /* its ends are being found, checked and claimed again */
    TASK_PAUSED,    /* it keeps its ends, and its place in the order */
    TASK_QUEUED,    /* it waits in its lane */
    TASK_BLOCKED,   /* it waits for an earlier job whose ranges conflict with its own */
    TASK_MEASURING, /* its turn has come, and it looks at how long its source is by now */
    TASK_RUNNING,   /* the engine is copying */
    TASK_STOPPING,  /* the engine is draining and flushing */
    TASK_RELEASING, /* its ends are being released, and its last state written to the journal */
    TASK_GONE,
    TASK_STATE_COUNT,
};

/* What the caller wants of the job. */
enum wish {
    WISH_RUN,
    WISH_PAUSE,
    WISH_CANCEL,
};

/* All that the next state depends on. */
struct task_facts {
    enum wish wish;
    bool leaving;     /* the job has ended, or the daemon is stopping */
    bool busy;        /* what this state began is still under way */
    bool claimed;     /* it holds its ends */
    bool may_admit;   /* there is a reason to try for them */
    bool blocked;     /* an earlier job is in its way */
    bool sizes_open;  /* how much it copies depends on its source's size */
    bool has_turn;    /* its lane lets it start now */
    bool interrupted; /* its run is stopping or has stopped, for a reason of its own */
};

const char *task_state_name(enum task_state state);
bool task_state_may_follow(enum task_state from, enum task_state to);
/* The state to move to, or `state` itself if the task has to wait. */
enum task_state task_state_next(enum task_state state, const struct task_facts *facts);
