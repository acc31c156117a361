/* The times of the week, on the local wall clock, at which a job may run. NULL is always open. */
#pragma once

#include <stdbool.h>
#include <time.h>

struct window;

bool window_is_open(const struct window *window, time_t now);

/* The first moment after `now` at which it opens or closes, or 0 if it never does. */
time_t window_next_change(const struct window *window, time_t now);

/* As the policy spells it. Not for NULL. */
const char *window_text(const struct window *window);
