/* Turns notices off on one of Linux's controllers, without a transport or a loop. */
#pragma once

#include <stdint.h>

/*
 * Clears `bits` in feature 0Bh of a controller such as "nvme0", keeps all other bits, and clears
 * the reachability notices that nobody has read. It blocks. Returns the status of the command that
 * failed, or 0, also if the controller is gone or is being reset, which has the same effect.
 */
int kernel_disable_notices(const char *controller, uint32_t bits);
