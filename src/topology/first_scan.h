/* Decides when the daemon has seen enough of its controllers to start serving requests. */
#pragma once

#include "reachd/base/loop.h"

struct first_scan_spec {
    double silence_seconds; /* it ends if nothing that it waits for makes progress for this long */
    double limit_seconds;   /* and after this long in any case */
    void (*ended)(void *context);
    void *context;
};

/* Both times count from the loop's next turn. `ended` is called once, from the loop. */
struct first_scan *first_scan_start(struct loop *loop, const struct first_scan_spec *spec);
/* `ended` will not be called. The functions below stay harmless until the scan is free()d. */
void first_scan_stop(struct first_scan *scan);

/* The scan waits for one more transport or controller, until a matching first_scan_release(). */
void first_scan_hold(struct first_scan *scan);
void first_scan_release(struct first_scan *scan);
/* Something that the scan waits for is still answering. */
void first_scan_note_progress(struct first_scan *scan);
