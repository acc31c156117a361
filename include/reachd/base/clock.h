#pragma once

/* Seconds on the monotonic clock. */
double monotonic_now(void);
