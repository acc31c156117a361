/* A Copy from or to a volume, sent straight to the namespaces beneath. */
#pragma once

#include "../end_ops.h"

/* Whether the tables of both ends are held in place. If not, the engine is woken once they are. */
bool bypass_is_open(const struct end *from, const struct end *to);

/*
 * Shortens an offload to `to` until one command can carry it: from one namespace, to blocks that
 * lie side by side on one. Its first grain must have no obstacle.
 */
void bypass_fit(struct offload *offload, const struct end *to, uint32_t grain);

/*
 * Starts an IO_OFFLOAD that was fitted. It ends with IO_NOT_SENT if a table has changed since, or
 * if LVM's locks cannot be had.
 */
void bypass_start(struct io *io);
