/* Asks the user before something is overwritten. */
#pragma once

#include "ctl.h"

/*
 * Returns 0 if --yes was given, or if the user answers y or yes at the terminal. Otherwise it fails
 * with EINVAL, and says that nothing was written.
 */
int ctl_confirm(const struct ctl *ctl, struct error *error);
