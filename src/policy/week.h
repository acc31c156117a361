/* A window as the minutes of the week that it holds. */
#pragma once

#include "reachd/base/error.h"
#include "reachd/policy/window.h"

#define DAY_MINUTES (24 * 60)
#define WEEK_MINUTES (7 * DAY_MINUTES)

struct window {
    uint8_t open[WEEK_MINUTES / 8]; /* a bit a minute, from Sunday 00:00 */
    char text[160];
};

/* Adds times such as "Mon-Fri 22:00-06:00, Sat-Sun" to a window, which starts as all zeroes. */
int window_add(struct window *window, const char *text, struct error *error);
