/*
 * Keeps a volume's tables in place while Copy commands go past them.
 *
 * A lease takes LVM's locks when they are wanted, and reads the tables under them. It is then open
 * for a short term. After that it lets the commands in flight end, however long they take, and
 * gives the locks back, so that a waiting LVM command gets its turn.
 */
#pragma once

#include "reachd/base/loop.h"
#include "reading.h"

enum lease_state {
    LEASE_IDLE,     /* it holds no lock */
    LEASE_READING,  /* a helper thread gives the locks back, or takes them and reads, or both */
    LEASE_OPEN,     /* the reading is live, and commands may start */
    LEASE_DRAINING, /* its term is over, and commands are still in flight */
    LEASE_BLOCKED,  /* an LVM command holds a lock, or a layer is suspended; it soon looks again */
    LEASE_CLOSED,
};

struct lease_waiter {
    void (*done)(struct lease_waiter *waiter);
    TAILQ_ENTRY(lease_waiter) entry;
};

struct lease;

struct lease_events {
    /* The reading, or `overdue`, is not what it was. Pointers into the old reading are void. */
    void (*changed)(struct lease *lease);
    /* Commands may start. */
    void (*opened)(struct lease *lease);
};

struct lease {
    struct reading reading;
    bool overdue; /* someone else has held a lock for too long to go on waiting for it */

    /* The rest is private. */
    enum lease_state state;
    struct loop *loop;
    const struct lease_events *events;
    dev_t device;
    unsigned commands;    /* in flight */
    double wanted_until;  /* the locks are taken again until then */
    double blocked_since; /* or 0 */
    double keep_until;    /* a command that was lost may still land until then */
    ev_timer timer;
    TAILQ_HEAD(, lease_waiter) waiters;
    struct lease_waiter *closer;
    struct turn *turn; /* what the helper thread works on */
};

/* Blocks. Makes the first reading, and keeps no lock. */
void lease_init(struct lease *lease, struct loop *loop, dev_t device,
                const struct lease_events *events);
/* On the loop, after that. If a layer was suspended, it goes on reading until that is over. */
void lease_watch(struct lease *lease);
/* For a lease that was closed, or never used. */
void lease_finish(struct lease *lease);

/* Whether a command may start now. If not, the lease sets about opening. */
bool lease_want(struct lease *lease);
/* Calls `waiter` after the next reading, which may or may not open the lease. */
void lease_wait(struct lease *lease, struct lease_waiter *waiter);
/* Whether the locks are held, so that the reading needs no refreshing. */
bool lease_is_held(const struct lease *lease);

/* These bracket a command. It starts only in the turn of the loop in which lease_want() is true. */
void lease_enter(struct lease *lease);
/* `linger` is for how many more seconds the command may land, if its outcome is unknown. */
void lease_leave(struct lease *lease, double linger);

/* With no command in flight. Calls `closer` once the locks are given back, perhaps at once. */
void lease_close(struct lease *lease, struct lease_waiter *closer);
