/* The size of an end may change between its opening and the start of a copy. */
#pragma once

#include "reachd/copy/end.h"

/*
 * Brings the end's `size` up to date; call it while no copy uses the end. Returns true if that
 * takes time, and then calls `done` later. Otherwise it has been done already. If the size cannot
 * be read, it stays as it was.
 */
bool end_measure(struct end *end, void (*done)(void *context), void *context);
