/*
 * --connect kernel: wants an association beside each of Linux's NVMe/TCP controllers on which that
 * gains an offload, from then until Linux's controller is deleted.
 */
#pragma once

#include "target_set.h"

struct linux_follower;

struct linux_follower *linux_follower_open(struct loop *loop, struct topology *topology,
                                           struct target_source *source);
/* Reads the controllers' settings again, since a secret can be replaced without any event. */
void linux_follower_refresh(struct linux_follower *follower);
/* Reports each controller that cannot be followed, and what to do about it. */
void linux_follower_report(const struct linux_follower *follower, targets_warning_callback *report,
                           void *context);
/* Frees the follower, and calls `closed`. It leaves its source as it is. */
void linux_follower_close(struct linux_follower *follower, void (*closed)(void *context),
                          void *context);
