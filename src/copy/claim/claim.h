/*
 * Keeps other users off an end's bytes, under every name that they have on this host. These run
 * as storage calls, and block.
 */
#pragma once

#include "disks.h"
#include "reachd/copy/end.h"

/*
 * Holds and locks a destination, or checks that nobody writes to a source and locks it. `disks` is
 * what the end's storage has found. Later calls take in devices that have appeared since.
 */
int claim_take(struct end *end, struct disks *disks, struct error *error);

/* Readies a claimed end for I/O: keeps udev off a destination, and writes back the page caches. */
int claim_prepare(struct end *end, struct disks *disks, struct error *error);

/* Tells Linux and udev of what was written, and gives up whatever the end has taken. */
void claim_release(struct end *end, struct disks *disks, bool reread_table);
