/* Reads how Linux has connected one of its NVMe/TCP controllers. These functions block. */
#pragma once

#include "target.h"

/* Whether it is an NVMe/TCP controller for I/O, and connected just now. */
bool linux_controller_is_live(const char *controller);

/*
 * Fills in a target with the controller's address, source, host identity and keys. Linux does not
 * show whether it uses digests, so the target asks for both and takes what it is given.
 *
 * -EAGAIN while the controller is not connected, since its TLS key is not shown then. After any
 * other failure the address is set, if it could be read, but the target must not be used.
 */
int linux_settings_read(const char *controller, struct target *target, struct error *error);
