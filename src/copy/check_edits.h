/* The part of copy_check() that concerns a clone's edits, and truncation. */
#pragma once

#include "reachd/copy/copy.h"

int check_edits(const struct copy_spec *spec, struct error *error);
