/* The parts of `reachctl doctor`. A controller is a JSON object like the socket's Controller. */
#pragma once

#include "reachd/control/protocol.h"

/* The first of a list of controllers that has this name, or NULL. */
json_object *doctor_find_controller(json_object *controllers, const char *name);

/*
 * Asks each of Linux's controllers that `controllers` lacks what the daemon would ask, and appends
 * it, with the field "probed". Changes no setting. A controller that hangs gets a `problem`.
 */
int doctor_probe(json_object *controllers, struct error *error);

enum verdict {
    VERDICT_OK,
    VERDICT_WARNING, /* copies work, but not as well as they might */
    VERDICT_FAILED,  /* some copies cannot work at all */
};

/* Appends to `checks`. `advice` is NULL for VERDICT_OK, and says what to do otherwise. */
void doctor_add(json_object *checks, const char *name, enum verdict verdict, const char *advice,
                const char *format, ...) PRINTF_LIKE(5, 6);

/* `found` has the daemon's list of "verdicts", if it answered. */
void doctor_check_controller(json_object *checks, json_object *controller, json_object *found);
